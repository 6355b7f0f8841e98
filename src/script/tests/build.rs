//! What `build.rs` changes in Lua.

use super::{check_errors, check_values, run};

/// A table's order shows its keys' hashes: colliding ones stay near the order they were put in.
#[test]
fn strings_that_differ_in_any_one_place_do_not_collide() {
    let source = "
        for _, len in ipairs({32, 33, 63, 64, 100, 300}) do
          for at = 1, len do
            local jobs, before, after = {}, ('x'):rep(at - 1), ('x'):rep(len - at)
            for n = 1, 100 do jobs[before .. string.char(n) .. after] = n end
            local in_order, last = 0, 0
            for _, n in pairs(jobs) do
              if math.abs(n - last) == 1 then in_order = in_order + 1 end
              last = n
            end
            if in_order > 30 then return {len, at} end
          end
        end";
    assert_eq!(run(source), "$-1");
}

#[test]
fn short_keys_keep_the_order_that_they_have_in_redis() {
    let job = "cjson.encode({id = 1, name = 2, attempts = 3, data = 4, timestamp = 5})";
    check_values(&[(job, r#"{"name":2,"id":1,"timestamp":5,"data":4,"attempts":3}"#)]);
}

#[test]
fn every_function_takes_all_that_unpack_gives() {
    let fill = "local t = {} for n = 1, 7999 do t[n] = 'job' .. n end";
    for (expression, expected) in [
        ("#redis.call('RPUSH', 'q', unpack(t))", ":8001"),
        ("#redis.pcall('RPUSH', 'q', unpack(t))", ":8001"),
        ("#select(2, pcall(redis.call, 'RPUSH', 'q', unpack(t)))", ":8001"),
        (
            "#coroutine.wrap(function(...) return redis.call(...) end)('RPUSH', 'q', unpack(t))",
            ":8001",
        ),
        ("select('#', cmsgpack.unpack(cmsgpack.pack(unpack(t))))", ":7999"),
        ("#struct.pack(('c1'):rep(7999), unpack(t))", ":7999"),
    ] {
        assert_eq!(run(&format!("{fill} return {expression}")), expected, "{expression}");
    }
    check_errors(&[("unpack({}, 1, 7998)", "too many results")]);
    check_values(&[
        ("select('#', unpack({}, 1, 7997))", "7997"),
        ("select('#', unpack({}, 2^31 - 2, 2^31 - 1))", "2"),
        ("unpack({1}, -2^31, -2^31)", "nil"),
    ]);
}

#[test]
fn more_arguments_than_that_work_or_give_an_error() {
    let source = "
        local function grow(...)
          local count = select('#', ...)
          if count > 10100 then return count end
          if count > 9870 and count < 9910 or count % 50 == 0 then pcall(redis.call, ...) end
          return grow('job', ...)
        end
        return grow(unpack({('x'):rep(7900):byte(1, -1)}))";
    assert_eq!(run(source), ":10101");
}

#[test]
fn a_chunk_keeps_its_name_while_the_collector_runs() {
    let source = "
        local pieces = {'error', '(\"late\")'}
        local chunk = load(function() collectgarbage() return table.remove(pieces, 1) end, '=job')
        collectgarbage()
        return select(2, pcall(chunk))";
    assert_eq!(run(source), "$11 job:1: late");
}

#[test]
fn a_long_string_s_bracket_has_a_limit() {
    let parse = |len: &str| {
        let source = "'return [' .. level .. '[x]' .. level .. ']'";
        run(&format!("local level = ('='):rep({len}) return assert(loadstring({source}, 'job'))()"))
    };
    assert_eq!(parse("2^20"), "$1 x");
    assert!(parse("2^20 + 1").contains("bracket too long"));
}
