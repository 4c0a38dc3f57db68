//! Apps that were written for other servers: in Ruby, Python and JavaScript, and for Spin and wasmCloud.

mod engine;
mod javascript;
mod python;
mod reuse;
mod ruby;
mod sequel;
mod spin;
mod spin_manifest;

use std::fs;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use crate::support::{App, Served};

impl App {
    /// As [`App::serve`], with the machine code of the interpreters that other tests have had compiled.
    fn serve_sharing_code(self) -> Served {
        static TURN: Mutex<()> = Mutex::new(());
        let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
        let shared = Path::new(env!("CARGO_TARGET_TMPDIR")).join("interpreters");
        let own = self.path(".wrack/compiled");
        let put = |name: &Path, from: &Path, to: &Path| {
            fs::create_dir_all(to).unwrap();
            let _ = fs::remove_file(to.join(name));
            fs::hard_link(from.join(name), to.join(name))
                .or_else(|_| fs::copy(from.join(name), to.join(name)).map(drop))
                .unwrap();
        };
        for module in shared.read_dir().into_iter().flatten().flatten() {
            put(module.file_name().as_ref(), &shared, &own);
        }
        let served = self.serve();
        let files = own.read_dir().unwrap().flatten().map(|file| file.path());
        for list in files.filter(|file| file.extension().is_some_and(|ending| ending == "modules"))
        {
            for module in fs::read_to_string(list).unwrap().lines() {
                put(module.as_ref(), &own, &shared);
            }
        }
        served
    }
}
