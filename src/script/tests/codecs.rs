//! cjson, cmsgpack, struct and bit.

use super::*;

fn hex(expression: &str) -> String {
    format!("({expression}):gsub('.', function(c) return ('%02x'):format(c:byte()) end)")
}

#[test]
fn json_is_encoded_as_redis_does() {
    check_values(&[
        ("cjson.encode({})", "{}"),
        ("cjson.encode({1, nil, true, cjson.null})", "[1,null,true,null]"),
        ("cjson.encode({[1.5] = 'a/\"\\1\\n'})", r#"{"1.5":"a\/\"\u0001\n"}"#),
        ("cjson.encode({0.1, 1e14, 1e-5, 1/3, -12.5})", "[0.1,1e+14,1e-05,0.33333333333333,-12.5]"),
        ("cjson.encode_sparse_array(true) and cjson.encode({[20] = 1})", r#"{"20":1}"#),
    ]);
    check_errors(&[
        ("cjson.encode({[20] = 1})", "Cannot serialise table: excessively sparse array"),
        ("cjson.encode(0/0)", "Cannot serialise number: must not be NaN or Inf"),
        ("cjson.encode({type})", "Cannot serialise function: type not supported"),
        ("cjson.encode({[true] = 1})", "boolean: table key must be a number or string"),
    ]);
}

#[test]
fn json_is_decoded_as_redis_does() {
    check_values(&[
        (r#"cjson.decode([["\u00e9\ud83d\ude00\/"]])"#, "é😀/"),
        ("table.concat(cjson.decode('[-5e3, 0x1f, 01, -inf, 2.]'), ' ')", "-5000 31 1 -inf 2"),
        (r#"cjson.decode(' {"a": null} ').a == cjson.null"#, "true"),
    ]);
    check_errors(&[
        ("cjson.decode('')", "Expected value but found T_END at character 1"),
        ("cjson.decode('[1,]')", "Expected value but found T_ARR_END at character 4"),
        ("cjson.decode('{1}')", "Expected object key string but found T_NUMBER at character 2"),
        ("cjson.decode('+')", "Expected value but found invalid number at character 1"),
        ("cjson.decode('1 x')", "Expected the end but found invalid token at character 3"),
        (r#"cjson.decode([["\ud83d"]])"#, "invalid unicode escape code at character 2"),
    ]);
}

#[test]
fn msgpack_uses_the_shortest_form() {
    for (values, packed) in [
        ("127, 128, 65536, -32, -33, -2^40", "7fcc80ce00010000e0d0dfd3ffffff0000000000"),
        ("0.5, 0.1, nil, true", "ca3f000000cb3fb999999999999ac0c3"),
        ("{}, {1}, {a = 'b'}, {[2] = 1}", "90910181a161a162810201"),
    ] {
        check_values(&[(&hex(&format!("cmsgpack.pack({values})")), packed)]);
    }
}

#[test]
fn msgpack_unpacks_in_parts() {
    check_values(&[
        ("table.concat({cmsgpack.unpack_one('\\1\\2\\3', 1)}, ' ')", "2 2"),
        ("table.concat({cmsgpack.unpack_limit('\\1\\2\\3', 5, 1)}, ' ')", "-1 2 3"),
        ("#cmsgpack.unpack('\\147\\1\\192\\3')", "1"),
    ]);
    check_errors(&[
        ("cmsgpack.unpack('\\219\\255\\255\\255\\255')", "Missing bytes in input."),
        ("cmsgpack.unpack('\\193')", "Bad data format in input."),
        ("cmsgpack.unpack('\\129\\192\\1')", "table index is nil"),
        ("cmsgpack.unpack_one('', 1)", "Start offset 1 greater than input length 0."),
    ]);
}

#[test]
fn struct_lays_out_records() {
    check_values(&[
        (&hex("struct.pack('>Hi3<hsc2', 1, -2, 3, 'a', 'bcd')"), "0001fffffe030061006263"),
        ("table.concat({struct.unpack('>bBc0s', '\\255\\2abc\\0')}, ' ')", "-1 ab c 7"),
        ("struct.unpack('d', struct.pack('d', 0.1))", "0.1"),
        ("struct.size('!4bi')", "8"),
    ]);
    check_errors(&[("struct.unpack('i', 'abc')", "data string too short")]);
}

#[test]
fn bit_operations_wrap_to_32_bits() {
    check_values(&[
        ("bit.tobit(2^32 + 2^31)", "-2147483648"),
        ("bit.bxor(1, 2, '7')", "4"),
        ("bit.rshift(-1, 60)", "15"),
        ("bit.arshift(-256, 4)", "-16"),
        ("bit.tohex(bit.rol(0x12345678, 8))", "34567812"),
        ("bit.tohex(65535, -2147483648)", "0000FFFF"),
    ]);
}

/// For seeded random values: each survives a round trip, and a damaged encoding either decodes
/// or raises a message.
const PROPERTIES: &str = "
    local random, encode, decode = math.random, _G[ARGV[1]][ARGV[2]], _G[ARGV[1]][ARGV[3]]
    local function text()
      local bytes = {}
      for i = 1, random(0, 40) do bytes[i] = random(0, 255) end
      return string.char(unpack(bytes))
    end
    local function value(depth)
      local kind = random(depth < 4 and 6 or 4)
      if kind == 1 then return random(2) == 1 end
      if kind == 2 then return random(-2^random(46), 2^random(46)) end
      if kind == 3 then return random(-1e6, 1e6) / 1000 end
      if kind == 4 then return text() end
      local t = {}
      for i = 1, random(0, depth == 0 and 20 or 4) do t[kind == 5 and i or text()] = value(depth + 1) end
      return t
    end
    local function same(a, b)
      if type(a) ~= 'table' or type(b) ~= 'table' then return a == b end
      for k, v in pairs(a) do if not same(v, b[k]) then return false end end
      for k in pairs(b) do if a[k] == nil then return false end end
      return true
    end
    for seed = 1, 500 do
      math.randomseed(seed)
      local original = value(0)
      local encoded = encode(original)
      assert(same(original, decode(encoded)), seed)
      local at = random(#encoded)
      local ok, why = pcall(decode, encoded:sub(1, at - 1) .. text():sub(1, 2) .. encoded:sub(at + 1))
      assert(ok or type(why) == 'string', seed)
    end
    return 1";

#[test]
fn random_values_survive_json() {
    assert_eq!(run_on(&mut engine(), PROPERTIES, &[b"cjson", b"encode", b"decode"]), ":1");
}

#[test]
fn random_values_survive_msgpack() {
    assert_eq!(run_on(&mut engine(), PROPERTIES, &[b"cmsgpack", b"pack", b"unpack"]), ":1");
}
