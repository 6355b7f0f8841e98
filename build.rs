//! Builds Lua 5.1 from the `lua-src` crate's source, with the changes in [`PATCHES`].

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// A file, a text that it has exactly once, and what takes its place.
const PATCHES: &[(&str, &str, &str)] = &[
    // Lua hashes at most 32 bytes of a string, so jobs that differ elsewhere all collide. Shorter
    // strings keep their hash, and with it the order that `pairs` gives in Redis.
    ("lstring.c", "#include \"lstring.h\"", HASH_LONG),
    ("lstring.c", "(l>>5)+1;", "1;"),
    ("lstring.c", "for (l1=l;", "if (l >= 32) h = hash_long(str, l); else for (l1=l;"),
    // mlua needs some slots above a function's arguments. The pseudo-indices start at 10,000.
    ("luaconf.h", "LUAI_MAXCSTACK\t8000", "LUAI_MAXCSTACK 9900"),
    // It also keeps each value that Rust holds on the stack of a thread that runs nothing.
    (
        "lapi.c",
        "if (size > LUAI_MAXCSTACK ||",
        "if (L->ci == L->base_ci ? size > 1000000 : size > LUAI_MAXCSTACK ||",
    ),
    // `unpack` keeps the limit that it has in Redis, and counts a huge range without overflow.
    ("lbaselib.c", "n = e - i + 1;", "n = (double)e - i + lua_gettop(L) < 8000 ? e - i + 1 : 0;"),
    // A chunk's name stays on the stack while it is parsed, out of the collector's reach.
    ("lparser.c", "luaX_setinput(L, &lexstate, z, luaS_new(L, name));", HOLD_NAME),
    ("lparser.c", "return funcstate.f;", "L->top--; return funcstate.f;"),
    // Twice the length of a long string's bracket has to fit in an `int`.
    (
        "llex.c",
        "while (ls->current == '=') {",
        "while (ls->current == '=') { if (count == 1 << 20) luaX_lexerror(ls, \"bracket too long\", 0);",
    ),
];

/// Also clears the token, which an error before the first one would read.
const HOLD_NAME: &str = "
  setsvalue2s(L, L->top, luaS_new(L, name));
  incr_top(L);
  lexstate.t.token = 0;
  luaX_setinput(L, &lexstate, z, rawtsvalue(L->top - 1));";

/// Hashes every byte of a string that has at least 32, in four independent lanes for speed. The
/// last block overlaps the one before it.
const HASH_LONG: &str = r#"#include "lstring.h"

static inline unsigned long long mix(unsigned long long x) {
  x *= 0x9e3779b97f4a7c15ull;
  return x ^ x >> 32;
}

static inline unsigned long long absorb(unsigned long long lane, const char *at) {
  unsigned long long word;
  memcpy(&word, at, 8);
  return mix(lane ^ word);
}

static unsigned int hash_long(const char *at, size_t len) {
  const char *last = at + len - 32;
  unsigned long long a = len, b = 1, c = 2, d = 3;
  for (;; at += 32) {
    if (at > last) at = last;
    a = absorb(a, at), b = absorb(b, at + 8), c = absorb(c, at + 16), d = absorb(d, at + 24);
    if (at == last) return mix(mix(mix(mix(a) + b) + c) + d);
  }
}"#;

/// Makes this program the child that [`find_source`] starts.
const PROBE: &str = "--probe";

fn main() -> Result<()> {
    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or("OUT_DIR is not set")?);
    let (probe, patched) = (out.join("probe"), out.join("lua"));
    if env::args().any(|arg| arg == PROBE) {
        lua_src::Build::new().out_dir(probe).opt_level("0").try_build(lua_src::Lua51)?;
        return Ok(());
    }
    println!("cargo::rerun-if-changed=build.rs");
    let source = find_source(&probe)?;
    fs::create_dir_all(&patched)?;
    for file in files(&source, "c")?.iter().chain(&files(&source, "h")?) {
        let name = file.strip_prefix(&source)?;
        fs::write(patched.join(name), patch(name, fs::read_to_string(file)?)?)?;
    }
    let mut build = cc::Build::new();
    if env::var("PROFILE")? == "debug" {
        build.define("LUA_USE_APICHECK", None);
    }
    // The linker meets mlua after this library, too late to pick out what mlua needs.
    build.link_lib_modifier("+whole-archive").define("LUA_USE_POSIX", None).warnings(false);
    // Indices at either end of an `int` overflow in `unpack` and in a table's lookup.
    build.flag("-fwrapv");
    Ok(build.files(files(&patched, "c")?).try_compile("lua")?)
}

/// `lua-src` does not say where its files are, so it builds them and the compiler lists them.
fn find_source(probe: &Path) -> Result<PathBuf> {
    fs::remove_dir_all(probe).ok();
    let flags = env::var("CFLAGS").unwrap_or_default() + " -MMD";
    if !Command::new(env::current_exe()?).arg(PROBE).env("CFLAGS", flags).status()?.success() {
        return Err("cannot compile Lua".into());
    }
    let lists = files(&probe.join("lib"), "d")?;
    let rule = fs::read_to_string(lists.first().ok_or("the compiler does not know -MMD")?)?;
    let rule = rule.replace("\\\n", " ").replace("\\ ", "\0");
    let file = rule.split_whitespace().find(|word| word.ends_with(".c"));
    let mut source = PathBuf::from(file.ok_or("no source is listed")?.replace('\0', " "));
    source.pop();
    Ok(source)
}

fn patch(name: &Path, mut text: String) -> Result<String> {
    for (file, old, new) in PATCHES.iter().filter(|(file, ..)| name == *file) {
        if text.matches(old).count() != 1 {
            return Err(format!("{file} should have `{old}` exactly once").into());
        }
        text = text.replace(old, new);
    }
    Ok(text)
}

fn files(directory: &Path, extension: &str) -> Result<Vec<PathBuf>> {
    let paths = fs::read_dir(directory)?.map(|entry| Ok(entry?.path()));
    let mut paths = paths.collect::<Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|it| it == extension));
    paths.sort();
    Ok(paths)
}
