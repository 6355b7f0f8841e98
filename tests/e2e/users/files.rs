//! `user` lines, the ACL file, and `requirepass` beside them.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use tempfile::TempDir;

use super::{NO_KEY, WRONGPASS, log_in};
use crate::harness::Setup;

#[test]
fn saved_users_come_back_the_same_and_without_their_passwords() {
    let home = TempDir::new().unwrap();
    let path = home.path().join("users.acl");
    fs::write(&path, "# Ours.\r\nuser ann on >it's ~a* +get\r\n").unwrap();
    let mut server = Setup::new().args(["--aclfile", path.to_str().unwrap()]).start();
    let mut admin = server.connect();
    let rules = "on >sesame %R~* %W~* ~\"x &news +@list -lpop +select|0 (%W~log* +xadd)";
    admin.check(format!("ACL SETUSER bob {rules}"), "+OK");
    admin.check("ACL SAVE", "+OK");
    let saved = fs::read_to_string(&path).unwrap();
    assert_eq!(Vec::from_iter(saved.lines()), admin.call("ACL LIST").texts());
    assert!(!saved.contains("sesame") && !saved.contains("it's"), "{saved}");
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);

    server.restart();
    log_in(&server, "ann it's").check("GET b", NO_KEY);
    let mut bob = log_in(&server, "bob sesame");
    bob.check("SELECT 0", "+OK");
    bob.check("XADD log 1-1 a b", "1-1");
    bob.check("XADD other 1-1 a b", NO_KEY);
    bob.check("LPOP q", "-NOPERM User bob has no permissions to run the 'lpop' command");
}

#[test]
fn a_load_takes_all_of_the_file_or_nothing_and_never_opens_the_server() {
    let home = TempDir::new().unwrap();
    let path = home.path().join("users.acl");
    fs::write(&path, "user ann on >pw +ping\n").unwrap();
    let setup = Setup::new().args(["--aclfile", path.to_str().unwrap(), "--requirepass", "root"]);
    let server = setup.clone().start();
    let (mut admin, mut ann) = (log_in(&server, "root"), log_in(&server, "ann pw"));
    for bad in ["user bob secret", "user bob +geoadd", "user bob (+get", "user cy", "bob >secret"] {
        fs::write(&path, format!("user cy on\n{bad}\n")).unwrap();
        let refusal = admin.call("ACL LOAD").to_string();
        assert!(
            refusal.contains("users.acl, line 2: ") && !refusal.contains("secret"),
            "{refusal}"
        );
        admin.check("ACL USERS", "[ann default]");
    }
    assert_eq!(setup.spawn().wait_exit().code(), Some(1));
    ann.check("PING", "+PONG");

    fs::write(&path, "user bob on >pw\nuser default on nopass ~* +@all\n").unwrap();
    admin.check("ACL LOAD", "+OK");
    ann.expect_closed();
    server.connect().check("AUTH ann pw", WRONGPASS);
    server.connect().check("PING", "-NOAUTH Authentication required.");
    admin.check("ACL USERS", "[bob default]");
    assert!(admin.call("CONFIG SET aclfile other").to_string().contains("immutable"));
}

#[test]
fn requirepass_is_the_default_user_s_password() {
    let server = Setup::new().args(["--requirepass", "secret"]).start();
    let mut admin = log_in(&server, "default secret");
    let hash = "2bb80d537b1da3e38bd30361aa855686bde0eacd7162fef6a25fe97bf527a25b";
    admin.check("ACL LIST", format!("[user default on sanitize-payload #{hash} ~* &* +@all]"));
    admin.check("ACL SETUSER default >second", "+OK");
    log_in(&server, "second");
    admin.check("CONFIG SET requirepass third", "+OK");
    server.connect().check("AUTH second", WRONGPASS);
    admin.check("ACL SETUSER default nopass", "+OK");
    server.connect().check("PING", "+PONG");
    admin.check("ACL SETUSER default off", "+OK");
    server.connect().check("PING", "-NOAUTH Authentication required.");
}
