// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The sandbox. A tasklet has its own memory and five imports, and nothing else.

use crate::{Failure, Job};
use flashbed_ftl::settings::{ExactSize, Key, Settings};
use wasmi::{
    core::TrapCode, Caller, CompilationMode, Config, EnforcedLimits, Engine, Error, Extern,
    Instance, Linker, Store, StoreLimits, StoreLimitsBuilder, WasmParams,
};

const MAX_RESULTS: usize = 16 << 20;
const MAX_TABLE: usize = 1 << 16;
/// The most bytes of a tasklet's own cause for failing.
const MAX_CAUSE: u32 = 128;
/// The bytes in an access to the drive's DRAM.
const WORD: usize = 4;

/// A tasklet that has been checked and compiled.
#[derive(Clone)]
pub struct Module(wasmi::Module);

impl Module {
    /// Takes WebAssembly, as a binary or as text.
    pub fn new(source: &[u8]) -> Result<Self, Failure> {
        let mut config = Config::default();
        config
            .consume_fuel(true)
            .compilation_mode(CompilationMode::Eager)
            .enforced_limits(EnforcedLimits::strict());
        wasmi::Module::new(&Engine::new(&config), source)
            .map(Self)
            .map_err(|error| malformed(&error))
    }
}

fn malformed(error: &Error) -> Failure {
    Failure::new(libc::ENOEXEC, format!("the tasklet is malformed: {error}"))
}

#[derive(Default)]
pub(crate) struct State {
    parameters: Vec<u64>,
    piece: Vec<u8>,
    pub(crate) results: Vec<u8>,
    pub(crate) accesses: u64,
    /// Why an import has ended it.
    failure: Option<Failure>,
    limits: StoreLimits,
}

impl State {
    fn refuse(&mut self, errno: i32, cause: String) -> Error {
        self.failure = Some(Failure::new(errno, cause));
        Error::i32_exit(errno)
    }

    fn emit(&mut self, bytes: &[u8]) -> Result<(), Error> {
        if self.results.len() + bytes.len() > MAX_RESULTS {
            return Err(self.refuse(libc::EFBIG, "the tasklet's results are over 16MiB".into()));
        }
        self.results.extend_from_slice(bytes);
        Ok(())
    }
}

/// So many bytes of the tasklet's memory. Copying them takes an instruction for each word.
fn memory<'a>(
    caller: &'a mut Caller<'_, State>,
    address: u32,
    len: u32,
) -> Result<(&'a mut [u8], &'a mut State), Error> {
    let fuel = caller
        .get_fuel()?
        .checked_sub(u64::from(len) / WORD as u64)
        .ok_or(TrapCode::OutOfFuel)?;
    caller.set_fuel(fuel)?;
    let memory = caller
        .get_export("memory")
        .and_then(Extern::into_memory)
        .ok_or(TrapCode::MemoryOutOfBounds)?;
    let (bytes, state) = memory.data_and_store_mut(caller);
    Ok((
        bytes
            .get_mut(address as usize..address as usize + len as usize)
            .ok_or(TrapCode::MemoryOutOfBounds)?,
        state,
    ))
}

fn input(mut caller: Caller<'_, State>, address: u32, offset: u32, len: u32) -> Result<(), Error> {
    let (range, has) = (
        offset as usize..offset as usize + len as usize,
        caller.data().piece.len(),
    );
    if range.end > has {
        return Err(caller.data_mut().refuse(
            libc::EFAULT,
            format!("the tasklet has read outside its data: {len} bytes at {offset} of {has}"),
        ));
    }
    let (room, state) = memory(&mut caller, address, len)?;
    room.copy_from_slice(&state.piece[range]);
    state.accesses += room.len().div_ceil(WORD) as u64;
    Ok(())
}

/// Its words go into a message, where they must stay one line of text.
fn fail(mut caller: Caller<'_, State>, address: u32, len: u32) -> Result<(), Error> {
    let (bytes, state) = memory(&mut caller, address, len.min(MAX_CAUSE))?;
    let words = String::from_utf8_lossy(bytes).replace(char::is_control, " ");
    Err(state.refuse(
        libc::EDOM,
        format!("the tasklet has failed: {}", words.trim()),
    ))
}

fn linker(engine: &Engine) -> Result<Linker<State>, Error> {
    let mut linker = Linker::new(engine);
    linker
        .func_wrap("flashbed", "input", input)?
        .func_wrap("flashbed", "fail", fail)?
        .func_wrap(
            "flashbed",
            "parameter",
            |caller: Caller<'_, State>, index: u32| {
                caller
                    .data()
                    .parameters
                    .get(index as usize)
                    .copied()
                    .unwrap_or(0)
            },
        )?
        .func_wrap(
            "flashbed",
            "emit",
            |mut caller: Caller<'_, State>, address: u32, len: u32| {
                memory(&mut caller, address, len).and_then(|(bytes, state)| state.emit(bytes))
            },
        )?
        .func_wrap(
            "flashbed",
            "emit_number",
            |mut caller: Caller<'_, State>, number: u64| {
                caller.data_mut().emit(number.to_string().as_bytes())
            },
        )?;
    Ok(linker)
}

/// A tasklet in one run.
pub(crate) struct Machine {
    store: Store<State>,
    instance: Option<Instance>,
    /// For each call.
    fuel: u64,
    memory: u64,
    pub(crate) instructions: u64,
}

impl Machine {
    pub(crate) fn new(
        Module(module): &Module,
        job: &Job,
        settings: &Settings,
    ) -> Result<Self, Failure> {
        let memory = settings.get(Key::TaskletMemory);
        let limits = StoreLimitsBuilder::new()
            .memory_size(memory as usize)
            .memories(1)
            .table_elements(MAX_TABLE)
            .tables(1)
            .trap_on_grow_failure(true);
        let mut store = Store::new(
            module.engine(),
            State {
                parameters: job.parameters.into(),
                limits: limits.build(),
                ..State::default()
            },
        );
        store.limiter(|state| &mut state.limits);
        let mut machine = Self {
            store,
            instance: None,
            fuel: settings.get(Key::TaskletFuel),
            memory,
            instructions: 0,
        };
        machine.instance = Some(machine.fuelled(|store| {
            linker(module.engine())?
                .instantiate(&mut *store, module)?
                .start(store)
        })?);
        if machine
            .instance
            .and_then(|instance| instance.get_func(&machine.store, "piece"))
            .is_none()
        {
            return Err(Failure::new(
                libc::ENOEXEC,
                "the tasklet is malformed: it exports no function `piece`",
            ));
        }
        Ok(machine)
    }

    pub(crate) fn state(&mut self) -> &mut State {
        self.store.data_mut()
    }

    fn fuelled<R>(
        &mut self,
        work: impl FnOnce(&mut Store<State>) -> Result<R, Error>,
    ) -> Result<R, Failure> {
        let outcome = self
            .store
            .set_fuel(self.fuel)
            .and_then(|()| work(&mut self.store));
        self.instructions += self.fuel - self.store.get_fuel().unwrap_or(0);
        outcome.map_err(|error| self.explain(&error))
    }

    fn explain(&mut self, error: &Error) -> Failure {
        use wasmi::errors::{ErrorKind, InstantiationError::*};
        let out_of_memory = Failure::new(
            libc::ENOMEM,
            format!(
                "the tasklet has asked for too much memory; tasklet_memory is {}",
                ExactSize(self.memory)
            ),
        );
        match (self.state().failure.take(), error.as_trap_code()) {
            (Some(failure), _) => failure,
            (_, Some(TrapCode::OutOfFuel)) => Failure::new(
                libc::ETIME,
                format!(
                    "the tasklet has run out of fuel, and may loop; tasklet_fuel is {}",
                    self.fuel
                ),
            ),
            (_, Some(TrapCode::GrowthOperationLimited)) => out_of_memory,
            (_, Some(trap)) => {
                Failure::new(libc::ECANCELED, format!("the tasklet has trapped: {trap}"))
            }
            _ if matches!(
                error.kind(),
                ErrorKind::Instantiation(
                    FailedToInstantiateMemory(_) | FailedToInstantiateTable(_)
                )
            ) =>
            {
                out_of_memory
            }
            _ => malformed(error),
        }
    }

    /// Calls an export, if the tasklet has it.
    fn call(&mut self, name: &str, arguments: impl WasmParams) -> Result<(), Failure> {
        let function = self
            .instance
            .and_then(|instance| instance.get_func(&self.store, name));
        self.fuelled(|store| {
            function.map_or(Ok(()), |function| {
                function.typed::<_, ()>(&*store)?.call(store, arguments)
            })
        })
    }

    pub(crate) fn piece(&mut self, position: u64, data: Vec<u8>) -> Result<(), Failure> {
        let len = data.len() as u32;
        self.state().piece = data;
        self.call("piece", (position, len))
    }

    pub(crate) fn finish(&mut self) -> Result<(), Failure> {
        self.state().piece.clear();
        self.call("finish", ())
    }
}
