//! Any text either decodes or raises a message, and what decodes encodes to valid JSON.

#![no_main]

const CHECK: &str = "
    cjson.encode_invalid_numbers(true)
    local ok, value = pcall(cjson.decode, ARGV[1])
    if not ok then
      assert(type(value) == 'string')
      return
    end
    local text = cjson.encode(value)
    assert(#cjson.encode(cjson.decode(text)) == #text)
    return value";

libfuzzer_sys::fuzz_target!(|input: &[u8]| shuntd_fuzz::lua::check(CHECK, input));
