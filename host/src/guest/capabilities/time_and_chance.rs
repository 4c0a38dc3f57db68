//! The clocks and the random numbers of a guest whose request is recorded or replayed.

use std::time::{Duration, Instant};

use chacha20::ChaCha12Rng;
use chacha20::rand_core::{Rng, SeedableRng};
use wasmtime_wasi::clocks::{MonotonicClock, WallClock};
use wasmtime_wasi::{HostMonotonicClock, HostWallClock, WasiCtxBuilder};

use crate::diagnostics::recording::{Clock, Tape};

/// Has a guest's times and random numbers go through `tape`. Its monotonic clock counts from `origin`.
///
/// A recording keeps one seed and not each number. How the numbers follow from it is thus a part of the
/// recordings' format.
pub(super) fn attach(context: &mut WasiCtxBuilder, tape: Option<&Tape>, origin: Instant) {
    context.monotonic_clock(Monotonic { origin, tape: tape.cloned() });
    let Some(tape) = tape else { return };
    let mut source = ChaCha12Rng::from_seed(tape.seed());
    let hash_seed = u128::from(source.next_u64()) << 64 | u128::from(source.next_u64());
    context
        .wall_clock(Wall(tape.clone()))
        .insecure_random_seed(hash_seed)
        .insecure_random(ChaCha12Rng::from_rng(&mut source))
        .secure_random(source);
}

struct Wall(Tape);

impl HostWallClock for Wall {
    fn resolution(&self) -> Duration {
        WallClock.resolution()
    }

    fn now(&self) -> Duration {
        Duration::from_nanos(self.0.time(Clock::Wall, || WallClock.now().as_nanos() as u64))
    }
}

struct Monotonic {
    origin: Instant,
    tape: Option<Tape>,
}

impl HostMonotonicClock for Monotonic {
    fn resolution(&self) -> u64 {
        MonotonicClock::new().resolution()
    }

    fn now(&self) -> u64 {
        let real = || self.origin.elapsed().as_nanos() as u64;
        self.tape.as_ref().map_or_else(real, |tape| tape.time(Clock::Monotonic, real))
    }
}
