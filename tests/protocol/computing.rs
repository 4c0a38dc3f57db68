//! More computing than the machine can do.

use std::time::{Duration, Instant};

use crate::support::{App, Served};

fn on_one_core(settings: &str) -> Served {
    App::probe("request", settings).serve_with(&["taskset", "-c", "0"], &[])
}

/// A URL that computes for about this long, on this machine.
fn computing_for(served: &Served, time: Duration) -> String {
    let measure = |_| {
        let start = Instant::now();
        served.get("/compute?20");
        start.elapsed()
    };
    let shortest = (0..5).map(measure).min().unwrap();
    format!("/compute?{}", (20.0 * time.div_duration_f64(shortest)).ceil())
}

#[test]
fn of_more_than_can_finish_the_oldest_do_and_the_rest_are_refused() {
    let served = on_one_core("timeout = '4s'");
    let url = computing_for(&served, Duration::from_millis(200));
    let mut logins: Vec<_> = (0..60).map(|_| served.begin(&url)).collect();
    assert_eq!(served.get("/count").text(), "1");
    let statuses: Vec<_> = logins.iter_mut().map(|login| login.reply().status).collect();
    assert!(statuses[..5].contains(&200) && statuses[55..].contains(&503), "{statuses:?}");
}

#[test]
fn endless_loops_hold_up_no_other_computation() {
    let served = on_one_core("timeout = '1h'");
    let url = computing_for(&served, Duration::from_millis(50));
    let _loops = [(); 3].map(|()| served.begin("/spin"));
    served.await_log("spinning", 3);
    assert_eq!(served.get(&url).status, 200);
}
