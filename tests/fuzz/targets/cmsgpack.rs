//! Any bytes either unpack or raise a message, and what unpacks can be packed and returned.
//! The same bytes are also given to `struct`, as a format and its data.

#![no_main]

const CHECK: &str = "
    local input = ARGV[1]
    local parsed, fields = pcall(struct.unpack, input:sub(1, 8), input:sub(9))
    assert(parsed or type(fields) == 'string')
    pcall(struct.pack, input:sub(1, 8), #input, input, -1)
    local ok, value = pcall(cmsgpack.unpack, input)
    if not ok then
      assert(type(value) == 'string')
      return
    end
    assert(#input == 0 or cmsgpack.unpack_limit(input, #input) == -1)
    -- A table that is a key may be packed as nil, which is no key.
    local again, why = pcall(cmsgpack.unpack, cmsgpack.pack(value))
    assert(again or why:find('index is nil'))
    pcall(cjson.encode, value)
    return value";

libfuzzer_sys::fuzz_target!(|input: &[u8]| shuntd_fuzz::lua::check(CHECK, input));
