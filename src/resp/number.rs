//! Numbers as Redis reads and writes them.

use rustc_apfloat::Float;
use rustc_apfloat::ieee::{Double, X87DoubleExtended};
use smallvec::SmallVec;

/// Exact conversion takes more than linear time, so longer text is refused.
const MAX_FLOAT_BYTES: usize = 5 * 1024;

/// A canonical decimal integer: no sign but `-`, no padding, no leading zero.
#[inline]
pub fn parse_int(text: &[u8]) -> Option<i64> {
    let (negative, digits) = match text {
        b"0" => return Some(0),
        [b'-', digits @ ..] => (true, digits),
        digits => (false, digits),
    };
    // Nineteen digits are enough for an `i64`, and cannot overflow a `u64`.
    if !matches!(digits.first(), Some(b'1'..=b'9')) || digits.len() > 19 {
        return None;
    }
    let mut magnitude = 0u64;
    for digit in digits {
        let digit = digit.is_ascii_digit().then(|| u64::from(digit - b'0'))?;
        magnitude = magnitude * 10 + digit;
    }
    if negative { 0i64.checked_sub_unsigned(magnitude) } else { i64::try_from(magnitude).ok() }
}

/// A float, decimal or hexadecimal. Infinities count; NaN and what is too large or too small
/// for the type do not.
pub fn parse_float(text: &[u8]) -> Option<f64> {
    let value = read_float(text)?;
    let is_rounded_away = (value.is_infinite() || value == 0.0) && has_significant_digit(text);
    (!is_rounded_away).then_some(value)
}

/// A float as the end of a score range, which may also be empty, indented or out of range.
pub fn parse_float_loosely(text: &[u8]) -> Option<f64> {
    if text.is_empty() { Some(0.0) } else { read_float(text.trim_ascii_start()) }
}

fn read_float(text: &[u8]) -> Option<f64> {
    // Most scores and timeouts are whole, and the conversion rounds as the parser would.
    if let Some(whole) = parse_int(text) {
        return Some(whole as f64);
    }
    let text = str::from_utf8(text).ok()?;
    let from_hex = || Some(f64::from_bits(read_hex::<Double>(text)?.to_bits() as u64));
    text.parse().ok().or_else(from_hex).filter(|value| !value.is_nan())
}

fn read_hex<F: Float>(text: &str) -> Option<F> {
    let text = (text.len() < MAX_FLOAT_BYTES).then(|| text.to_ascii_lowercase())?;
    let (number, exponent) = text.split_once('p').unwrap_or((&text, "0"));
    let digits = number.strip_prefix(['+', '-']).unwrap_or(number).strip_prefix("0x")?;
    let digits = digits.replacen('.', "", 1);
    if digits.is_empty() || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return None;
    }
    format!("{number}p{}", exponent.parse::<i16>().ok()?).parse().ok()
}

/// Whether a valid float is written with a digit other than zero before its exponent.
fn has_significant_digit(text: &[u8]) -> bool {
    let is_hex = text.iter().any(|byte| matches!(byte, b'x' | b'X'));
    let (radix, marker) = if is_hex { (16, b'p') } else { (10, b'e') };
    let mut digits = text.iter().take_while(|byte| !byte.eq_ignore_ascii_case(&marker));
    digits.any(|digit| char::from(*digit).to_digit(radix).is_some_and(|value| value > 0))
}

/// The text of a float; it fits without allocating.
pub type FloatText = SmallVec<[u8; 32]>;

/// The integer that has the same text as `value`, if there is one.
#[inline]
pub fn as_whole(value: f64) -> Option<i64> {
    let whole = value as i64;
    ((whole as f64).to_bits() == value.to_bits() && whole.unsigned_abs() <= 1 << 62)
        .then_some(whole)
}

/// The shortest text that reads back as `value`, laid out as Redis lays out a score.
pub fn format_float(value: f64) -> FloatText {
    let mut text = FloatText::new();
    if value.is_nan() {
        return b"nan"[..].into();
    }
    if value.is_sign_negative() {
        text.push(b'-');
    }
    let size = value.abs();
    if size.is_infinite() {
        text.extend_from_slice(b"inf");
    } else if let Some(whole) = as_whole(size) {
        text.extend_from_slice(itoa::Buffer::new().format(whole).as_bytes());
    } else {
        let (digits, scale) = shortest_digits(size);
        lay_out(&digits, scale, &mut text);
    }
    text
}

/// Digits without zeros at either end, and the power of ten that they are multiplied by.
fn shortest_digits(value: f64) -> (FloatText, i32) {
    let mut buffer = ryu::Buffer::new();
    let printed = buffer.format_finite(value);
    let (number, exponent) = printed.split_once('e').unwrap_or((printed, "0"));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let all = whole.bytes().chain(fraction.bytes());
    let mut digits: FloatText = all.skip_while(|digit| *digit == b'0').collect();
    let mut scale = exponent.parse::<i32>().expect("ryu prints an integer") - fraction.len() as i32;
    while digits.last() == Some(&b'0') {
        digits.pop();
        scale += 1;
    }
    (digits, scale)
}

fn lay_out(digits: &[u8], scale: i32, text: &mut FloatText) {
    let zeros = |count: i32| std::iter::repeat_n(b'0', count.max(0) as usize);
    let point = digits.len() as i32 + scale;
    let exponent = point - 1;
    if (0..8).contains(&scale) {
        text.extend(digits.iter().copied().chain(zeros(scale)));
    } else if scale < 0 && (scale > -7 || exponent.abs() < 4) {
        let (whole, fraction) = digits.split_at(point.max(0) as usize);
        text.extend_from_slice(if whole.is_empty() { b"0" } else { whole });
        text.push(b'.');
        text.extend(zeros(-point).chain(fraction.iter().copied()));
    } else {
        text.push(digits[0]);
        if digits.len() > 1 {
            text.push(b'.');
            text.extend_from_slice(&digits[1..]);
        }
        text.extend_from_slice(if exponent < 0 { b"e-" } else { b"e+" });
        text.extend_from_slice(itoa::Buffer::new().format(exponent.abs()).as_bytes());
    }
}

/// The 80-bit float in which Redis on x86-64 adds for INCRBYFLOAT, so that 0.1 and 0.2 make 0.3.
#[derive(Clone, Copy)]
pub struct WideFloat(X87DoubleExtended);

impl WideFloat {
    const DECIMALS: usize = 17;

    pub fn parse(text: &[u8]) -> Option<Self> {
        let narrow = read_float(text).filter(|_| text.len() < MAX_FLOAT_BYTES)?;
        if !has_significant_digit(text) {
            let value = if narrow == 0.0 { Float::ZERO } else { Float::INFINITY };
            return Some(Self(value));
        }
        let text = str::from_utf8(text).ok()?;
        let value: X87DoubleExtended = read_hex(text).or_else(|| text.parse().ok())?;
        value.is_finite_non_zero().then_some(Self(value))
    }

    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The sum to 17 decimals, without trailing zeros; `None` if it is not finite.
    pub fn sum_text(self, other: Self) -> Option<String> {
        let sum = Some((self.0 + other.0).value).filter(|sum| sum.is_finite())?;
        // The magnitude is `significand` times two to the power `exponent`.
        let significand = u128::from(sum.to_bits() as u64);
        let exponent = ((sum.to_bits() >> 64) & 0x7fff) as i32 - 16383 - 63;
        let digits = if exponent >= 0 {
            shifted_digits(significand, exponent.unsigned_abs())
        } else {
            let unit = 10u128.pow(Self::DECIMALS as u32);
            let scaled = shift_rounding(significand * unit, exponent.unsigned_abs().min(127));
            let fixed = format!("{}.{:02$}", scaled / unit, scaled % unit, Self::DECIMALS);
            fixed.trim_end_matches('0').trim_end_matches('.').to_owned()
        };
        Some(if sum.is_negative() && digits != "0" { format!("-{digits}") } else { digits })
    }
}

/// `value >> bits`, rounded to the nearest, and to the even one in a tie.
fn shift_rounding(value: u128, bits: u32) -> u128 {
    (value + (1 << (bits - 1)) - 1 + ((value >> bits) & 1)) >> bits
}

/// The decimal digits of `value << bits`.
fn shifted_digits(value: u128, mut bits: u32) -> String {
    const LIMB: u128 = 10u128.pow(20);
    let mut limbs = vec![value];
    while bits > 0 {
        let (step, mut carry) = (bits.min(60), 0);
        for limb in &mut limbs {
            let wide = (*limb << step) + carry;
            (*limb, carry) = (wide % LIMB, wide / LIMB);
        }
        limbs.extend((carry > 0).then_some(carry));
        bits -= step;
    }
    let padded: String = limbs.iter().rev().map(|limb| format!("{limb:020}")).collect();
    padded.trim_start_matches('0').to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_numbers_are_read_and_written_as_any_other_float() {
        let near_powers = (0..63).flat_map(|bits| (-3..=3).map(move |step| (1i64 << bits) + step));
        for whole in near_powers.chain([i64::MAX]).flat_map(|whole| [whole, !whole]) {
            let text = whole.to_string();
            let value = parse_float(text.as_bytes()).unwrap();
            assert_eq!(Ok(value), text.parse());
            if let Some(short) = as_whole(value) {
                assert_eq!(*format_float(value), *short.to_string().as_bytes());
            }
        }
        let others = [-0.0, 0.5, 9e18, f64::INFINITY, f64::NAN];
        assert_eq!((as_whole(-7.0), others.map(as_whole)), (Some(-7), [None; 5]));
    }

    #[test]
    fn only_canonical_integers_parse() {
        assert_eq!(parse_int(b"-9223372036854775808"), Some(i64::MIN));
        assert_eq!(parse_int(b"9223372036854775807"), Some(i64::MAX));
        for bad in ["", "-", "-0", "+1", "01", " 1", "1 ", "9223372036854775808"] {
            assert_eq!(parse_int(bad.as_bytes()), None, "{bad:?}");
        }
    }

    #[test]
    fn floats_parse_as_strtod_reads_them() {
        let inf = f64::INFINITY;
        for (text, value) in [("0x10", 16.0), ("-0X.8p1", -1.0), ("+Inf", inf), ("0e999", 0.0)] {
            assert_eq!(parse_float(text.as_bytes()), Some(value), "{text}");
        }
        for bad in ["", " 1", "1 ", "nan", "1e400", "1e-400", "0x", "0x1p", "0xep9999", "1e", "."] {
            assert_eq!(parse_float(bad.as_bytes()), None, "{bad:?}");
        }
    }

    #[test]
    fn scores_print_as_in_redis() {
        let texts = "0 -0 -inf 1.5 0.000001 1e-7 0.00123 1.2345e-4 1000000000000000000 1e+19 \
                     1.7976931348623157e+308 12345678901234567000 1700000000.123456 \
                     1.7000000001234567e+9";
        for text in texts.split(' ') {
            assert_eq!(str::from_utf8(&format_float(text.parse().unwrap())), Ok(text));
        }
    }

    #[test]
    fn wide_sums_print_as_in_redis() {
        let wide = |text: &str| WideFloat::parse(text.as_bytes()).unwrap();
        for (left, right, sum) in [
            ("0.1", "0.2", "0.3"),
            ("5.0e3", "2.0e2", "5200"),
            ("-1e-30", "0", "0"),
            ("1", "-2.5", "-1.5"),
            ("0x1p100", "0", "1267650600228229401496703205376"),
        ] {
            assert_eq!(wide(left).sum_text(wide(right)).unwrap(), sum);
        }
        assert_eq!(wide("1").sum_text(wide("inf")), None);
    }

    #[test]
    fn no_text_makes_the_float_readers_panic() {
        let pieces = ["0x", "0", "1", "f", ".", "e", "p", "-", "+", "4940", "32767", "99999999999"];
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..30_000 {
            let text: String = (0..rng.u8(1..8)).map(|_| rng.choice(pieces).unwrap()).collect();
            if let Some(value) = parse_float(text.as_bytes()) {
                assert_eq!(parse_float(&format_float(value)), Some(value), "{text}");
            }
            if let Some(value) = WideFloat::parse(text.as_bytes()) {
                value.sum_text(value);
            }
        }
    }
}
