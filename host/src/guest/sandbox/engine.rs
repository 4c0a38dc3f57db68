//! The WebAssembly engines that all of a host's handlers share, and their settings.

use std::num::NonZeroUsize;
use std::sync::Arc;

use parking_lot::Mutex;
use wasmtime::component::Linker;
use wasmtime::{
    Config, Enabled, OptLevel, PoolingAllocationConfig, RegallocAlgorithm, WasmBacktraceDetails,
};

use super::backtrace;
use super::permits::InstancePermits;
use super::shared_modules::SharedModules;
use super::state::State;
use super::ticker::Ticker;
use crate::Error;
use crate::guest::capabilities;
use crate::observe::logging::SANDBOX_TARGET;

/// Room on each stack for the host functions that a guest calls at its deepest.
const HOST_STACK: usize = 1 << 20;

/// Code that is not optimised has much larger frames. It gets this many times the stack, so that it can recurse as deep.
const UNOPTIMIZED_FRAMES: usize = 8;

/// Pool slots beyond `max_instances`, so that a saturated host can still try a new version.
const TRIAL_SLOTS: u32 = 8;

/// The limits that the engine fixes for all handlers at once.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct EngineLimits {
    pub(crate) max_instances: usize,
    pub(crate) stack: usize,
    pub(crate) optimize: bool,
}

impl Default for EngineLimits {
    fn default() -> Self {
        Self { max_instances: 1024, stack: 512 << 10, optimize: true }
    }
}

impl EngineLimits {
    pub(crate) fn check(self) -> Result<(), Error> {
        let Self { max_instances, stack, .. } = self;
        let problem = if !(1..=1_000_000).contains(&max_instances) {
            format!("`max_instances` must be from 1 to 1000000, not {max_instances}")
        } else if !(16 << 10..=1 << 30).contains(&stack) {
            format!("`stack` must be from 16KiB to 1GiB, not {stack} bytes")
        } else {
            return Ok(());
        };
        Err(Error::Engine { problem })
    }
}

/// A host's two engines: one for WASI 0.3 components, and one for all others.
///
/// WASI 0.3 needs bookkeeping that slows every instance, which is why it has an engine of its own. Each
/// engine is started on first use, so that a host with only native services pays for neither.
pub(crate) struct Engines {
    limits: EngineLimits,
    permits: Arc<InstancePermits>,
    started: Mutex<[Option<Arc<Engine>>; 2]>,
}

impl Engines {
    pub(crate) fn new(limits: EngineLimits) -> Arc<Self> {
        Arc::new(Self {
            limits,
            permits: InstancePermits::new(limits.max_instances),
            started: Mutex::default(),
        })
    }

    /// Blocks while an engine starts.
    pub(super) fn get(&self, is_concurrent: bool) -> Result<Arc<Engine>, Error> {
        let mut started = self.started.lock();
        let slot = &mut started[usize::from(is_concurrent)];
        if let Some(engine) = slot {
            return Ok(Arc::clone(engine));
        }
        let engine = Engine::start(self.limits, is_concurrent, Arc::clone(&self.permits))
            .map_err(|error| Error::Engine { problem: format!("{error:#}") })?;
        let engine = Arc::new(engine);
        *slot = Some(Arc::clone(&engine));
        Ok(engine)
    }

    /// How many instances there are now, warm ones included.
    pub(crate) fn instances(&self) -> usize {
        self.permits.fair.in_use()
    }

    /// Says how many handlers share `max_instances`, so that room is left for each.
    pub(crate) fn expect_handlers(&self, count: usize) {
        self.permits.fair.expect(count);
    }
}

/// A running Wasmtime engine, with the linker and the ticker that belong to it.
pub(crate) struct Engine {
    pub(super) linker: Linker<State>,
    pub(super) ticker: Ticker,
    pub(super) is_concurrent: bool,
    pub(super) permits: Arc<InstancePermits>,
    pub(super) modules: SharedModules,
}

impl Engine {
    fn start(
        limits: EngineLimits,
        is_concurrent: bool,
        permits: Arc<InstancePermits>,
    ) -> wasmtime::Result<Self> {
        let start = |mut config: Config| {
            config.concurrency_support(is_concurrent).wasm_component_model_async(is_concurrent);
            wasmtime::Engine::new(&config)
        };
        let engine = start(pooled(limits, is_concurrent)).or_else(|cause| {
            tracing::warn!(
                target: SANDBOX_TARGET,
                "no address space for an instance pool, so requests will be slower ({})",
                cause.root_cause()
            );
            start(unpooled(limits))
        })?;
        let mut linker = Linker::new(&engine);
        capabilities::link(&mut linker, is_concurrent)?;
        let modules = SharedModules::default();
        Ok(Self { linker, ticker: Ticker::start(engine)?, is_concurrent, permits, modules })
    }
}

fn common(limits: EngineLimits) -> Config {
    let stack = if limits.optimize {
        limits.stack
    } else {
        limits.stack.saturating_mul(UNOPTIMIZED_FRAMES).min(1 << 30)
    };
    let mut config = Config::new();
    config
        .epoch_interruption(true)
        .max_wasm_stack(stack)
        .async_stack_size(stack + HOST_STACK)
        .wasm_backtrace_details(WasmBacktraceDetails::Enable)
        .wasm_backtrace_max_frames(NonZeroUsize::new(backtrace::COLLECTED_FRAMES));
    if !limits.optimize {
        config
            .cranelift_opt_level(OptLevel::None)
            .cranelift_regalloc_algorithm(RegallocAlgorithm::SinglePass);
    }
    config
}

/// Reserves address space for every instance at once, so that starting one maps nothing.
fn pooled(limits: EngineLimits, is_concurrent: bool) -> Config {
    let slots = limits.max_instances as u32 + TRIAL_SLOTS;
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(slots)
        // Every blocked task of an instance needs a stack of its own.
        .total_stacks(if is_concurrent { slots * 4 } else { slots })
        // A guest that throws exceptions or uses garbage collection has a heap for that, which is a second memory.
        .total_memories(slots * 2)
        .total_gc_heaps(slots)
        // An interpreter's component links dozens of modules, and has large tables.
        .total_core_instances(slots * 256)
        .total_tables(slots * 4)
        .table_elements(500_000)
        .max_memories_per_module(4)
        .max_tables_per_module(4)
        .max_core_instance_size(8 << 20)
        .max_component_instance_size(64 << 20)
        // Resetting the few pages that a request dirtied is faster than faulting them in again. The
        // sizes are small because a slot keeps these pages resident for good, and each version takes a
        // new slot until a hundred slots are idle.
        .linear_memory_keep_resident(512 << 10)
        .table_keep_resident(64 << 10)
        .pagemap_scan(Enabled::Auto);
    let mut config = common(limits);
    config.allocation_strategy(pool);
    config
}

/// Maps only what each instance uses, at the price of a bounds check on every memory access.
fn unpooled(limits: EngineLimits) -> Config {
    let mut config = common(limits);
    config.memory_reservation(0).memory_reservation_for_growth(4 << 20).memory_guard_size(64 << 10);
    config
}
