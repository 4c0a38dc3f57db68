use proptest::prelude::*;

use super::*;
use crate::Canary;

fn deployed(digests: &str) -> History {
    let mut history = History::default();
    for digest in digests.split(' ') {
        history.deploy(digest, None, None).unwrap();
    }
    history
}

fn live(history: &History) -> &str {
    &history.live().unwrap().digest
}

#[test]
fn rollbacks_go_ever_further_back_and_skip_what_was_rolled_back() {
    let mut history = deployed("a b bad");
    history.roll_back().unwrap();
    history.deploy("c", None, None).unwrap();
    for digest in ["b", "a"] {
        history.roll_back().unwrap();
        assert_eq!(live(&history), digest);
    }
    assert!(history.roll_back().is_err());

    history.roll_back_to(4).unwrap();
    assert_eq!(live(&history), "c");
    history.roll_back().unwrap();
    assert_eq!(live(&history), "a");
}

#[test]
fn a_rollback_after_a_rejected_canary_leaves_the_live_version_once() {
    let mut history = deployed("a b");
    history.deploy("c", None, Some(&Rollout::Canary(Canary::new(10)))).unwrap();
    history.reject_canary(3, "it failed");
    for digest in ["b", "a"] {
        history.roll_back().unwrap();
        assert_eq!(live(&history), digest);
    }
}

#[test]
fn an_automatic_canary_takes_each_step_once() {
    let mut history = deployed("a");
    history.deploy("b", None, Some(&Rollout::Canary(Canary::new(7).auto()))).unwrap();
    for (from, to) in [(7, 10), (7, 10), (10, 25), (25, 50)] {
        history.advance_canary(2, from);
        assert!(matches!(history.candidate(), Some((_, Rollout::Canary(c))) if c.percent == to));
    }
    history.advance_canary(2, 50);
    assert_eq!(live(&history), "b");
}

#[test]
fn a_late_verdict_on_a_canary_spares_its_successor() {
    let mut history = deployed("a");
    for digest in ["b", "c"] {
        history.deploy(digest, None, Some(&Rollout::Canary(Canary::new(10)))).unwrap();
    }
    history.reject_canary(2, "too late");
    assert_eq!(history.candidate().unwrap().0.digest, "c");
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_sequence_of_changes_leaves_a_sound_history(
        steps in prop::collection::vec((0..8, 0..5_u64), 0..30),
        keep in 1..4_usize,
    ) {
        let mut history = History::default();
        for (step, n) in steps {
            let before = history.clone();
            let digest = &*n.to_string();
            let outcome = match step {
                0 | 1 => history.deploy(digest, None, None),
                2 => history.deploy(digest, None, Some(&Rollout::Shadow)),
                3 => history.promote(),
                4 => history.roll_back(),
                5 => history.roll_back_to(n),
                6 => { history.remove(None); Ok(()) }
                _ => { history.follow_source(digest, "file", SourceStatus::Changed); Ok(()) }
            };
            prop_assert!(outcome.is_ok() || history == before);
            history.prune(keep);

            let newest = |history: &History| history.versions.last().map(|v| v.number);
            prop_assert!(newest(&history) >= newest(&before));
            prop_assert!(history.versions.len() <= keep + 3);
            prop_assert!(history.lineage.iter().all(|&n| history.version(n).is_some()));
            prop_assert_eq!(history.candidate.is_some(), history.candidate().and(history.live()).is_some());
            let stored = serde_json::to_string(&history).unwrap();
            prop_assert_eq!(&serde_json::from_str::<History>(&stored).unwrap(), &history);
        }
    }
}
