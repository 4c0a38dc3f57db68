//! The handler's variables, as the test sets them.

use std::cell::RefCell;
use std::collections::BTreeMap;

thread_local! {
    static VARIABLES: RefCell<BTreeMap<String, String>> = RefCell::default();
}

/// Sets what [`variable`](crate::variable) returns for `name` in this test. The process's environment is not
/// changed, so tests that run at the same time do not see each other's values.
///
/// ```
/// wrack_sdk::test::variable("JWT_SECRET", "for tests");
/// assert_eq!(wrack_sdk::variable("JWT_SECRET").unwrap(), "for tests");
/// ```
pub fn variable(name: &str, value: impl Into<String>) {
    VARIABLES.with_borrow_mut(|all| all.insert(name.into(), value.into()));
}

pub(crate) fn get(name: &str) -> Option<String> {
    VARIABLES.with_borrow(|all| all.get(name).cloned())
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_variable_hides_the_environments_on_its_own_thread_only() {
        let read = || crate::variable("PATH");
        super::variable("PATH", "first");
        super::variable("PATH", "second");
        assert_eq!(read().unwrap(), "second");
        assert_eq!(std::thread::spawn(read).join().unwrap(), std::env::var("PATH").ok());
    }
}
