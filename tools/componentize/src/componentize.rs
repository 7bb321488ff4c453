//! Wraps a core module built on the SDK as a component, as `wasm-tools component new` does.

use anyhow::{Context, bail};

fn main() -> anyhow::Result<()> {
    let [module, out] = &std::env::args().skip(1).collect::<Vec<_>>()[..] else {
        bail!("usage: componentize MODULE COMPONENT");
    };
    let bytes = std::fs::read(module).with_context(|| format!("cannot read {module}"))?;
    let component =
        wit_component::ComponentEncoder::default().validate(true).module(&bytes)?.encode()?;
    std::fs::write(out, component).with_context(|| format!("cannot write {out}"))
}
