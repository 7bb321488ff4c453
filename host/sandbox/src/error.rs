//! Why a file cannot be used as a model.

use hermis_kernel::Cause;

/// Why a file cannot be used as a model. Each message is a sentence in which "it" means the file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    /// The file is not WebAssembly.
    #[error("it is not a WebAssembly file")]
    NotWasm,
    /// The file is a core module.
    #[error("it is a core WebAssembly module, not a component")]
    CoreModule,
    /// The component has more than this many bytes.
    #[error("it has more than {0} bytes")]
    TooLarge(usize),
    /// The file is damaged.
    #[error("it is not a valid component: {0}")]
    Malformed(String),
    /// The component imports something that the host does not provide.
    #[error("it imports `{0}`, which hermis does not provide")]
    UnknownImport(String),
    /// The component implements another world.
    #[error("it is not a component of the `federate` world: {0}")]
    WrongWorld(String),
    /// The component uses something that the sandbox cannot link or snapshot.
    #[error("it uses {0}, which hermis cannot run and roll back")]
    Unsupported(String),
    /// The model failed while it described itself.
    #[error("it failed to describe itself: {0}")]
    Undescribed(Cause),
    /// The WebAssembly engine could not be set up on this machine.
    #[error("the WebAssembly engine failed: {0}")]
    Engine(String),
}

impl LoadError {
    /// What the user can do about the error.
    pub fn remedy(&self) -> &'static str {
        match self {
            Self::NotWasm => "a model is a `.wasm` component, or `std:NAME`",
            Self::CoreModule => {
                "build it with `hermis build`, or wrap it with `wasm-tools component new`"
            }
            Self::TooLarge(_) => "if that is meant, raise `limits.component-size`",
            Self::Undescribed(Cause::Failed(reason))
                if reason.ends_with("descriptor that is too large") =>
            {
                "if that is meant, raise `limits.descriptor-size`"
            }
            Self::Malformed(_) => "the file may be damaged: get or build it again",
            Self::UnknownImport(_) => {
                "a model may import only `hermis:federate` and the basic interfaces of WASI 0.2"
            }
            Self::WrongWorld(_) => "build it with the SDK, or against `wit/federate.wit`",
            Self::Unsupported(_) | Self::Undescribed(_) => "tell the model's vendor",
            Self::Engine(_) => "check that this machine has memory and address space to spare",
        }
    }
}

impl From<wasmparser::BinaryReaderError> for LoadError {
    fn from(error: wasmparser::BinaryReaderError) -> Self {
        Self::Malformed(error.to_string())
    }
}
