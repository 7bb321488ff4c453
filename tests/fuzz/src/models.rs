//! Fuzzes the readers of payloads, of components, and of the states in checkpoints.

use std::num::NonZeroUsize;
use std::time::Duration;

use hermis_descriptor::Shape;
use hermis_sandbox::{Limits, Sandbox};
use hermis_study::{Checkpointing, Mode, Options, Override, Study};
use wit_parser::{ManglingAndAbi, Resolve};

use crate::{Reader, example};

/// Fuzzes payloads. The first byte of the input picks a standard model, because the parameters of
/// those models have the richest shapes.
pub(crate) fn payload() -> Reader {
    let mut models = Vec::from_iter(crate::files::standard_descriptors());
    models.sort_by(|a, b| a.0.cmp(&b.0));
    let read = move |bytes: &[u8]| {
        let Some((selector, bytes)) = bytes.split_first() else { return };
        let model = &models[usize::from(*selector) % models.len()].1;
        let whole = Shape::Group(model.parameters.clone());
        assert!(!model.admits(bytes) || whole.rest(bytes) == Ok(&[]));
        for field in
            model.parameters.iter().chain(model.classes.iter().flat_map(|class| &class.fields))
        {
            // A single field has a fast path, which must agree with the general path for a group.
            assert_eq!(field.shape.rest(bytes), Shape::Group(vec![field.clone()]).rest(bytes));
            field.shape.show(bytes);
        }
    };
    (Box::new(read), vec![vec![0; 64], vec![1; 64]])
}

/// Fuzzes components. The seed is the smallest component that implements the WIT world, so that
/// mutations fall on its wiring.
pub(crate) fn component() -> Reader {
    let mut resolve = Resolve::new();
    let package = resolve.push_file(example("../wit/federate.wit")).expect("it is sound");
    let world = resolve.select_world(&[package], None).expect("it has one");
    let mut module = wit_component::dummy_module(&resolve, world, ManglingAndAbi::Standard32);
    wit_component::embed_component_metadata(&mut module, &resolve, world, Default::default())
        .expect("it is sound");
    let seed =
        wit_component::ComponentEncoder::default().module(&module).and_then(|mut it| it.encode());
    let limits = Limits { timeout: Duration::from_millis(100), ..Limits::default() };
    let sandbox = Sandbox::new(limits, None).expect("it starts");
    let read =
        move |bytes: &[u8]| drop((sandbox.load(bytes), hermis_exchange::Package::strip(bytes)));
    (Box::new(read), vec![seed.expect("it is sound")])
}

pub(crate) fn checkpoint() -> Reader {
    let overrides =
        ["limits.timeout=0.1s", "limits.outputs=100", "limits.steps=100", "experiment.until=6w"];
    let study = Study::open(&example("beer-game.toml"), &overrides.map(Override::set))
        .expect("it is sound");
    let run = move |from, every| {
        let mut last = Vec::new();
        let options = Options::new(Mode::Sequential, NonZeroUsize::MIN);
        let save = &mut |state| {
            last = state;
            Ok::<_, hermis_study::Error>(())
        };
        drop(study.replicate_with_checkpoints(
            1,
            from,
            &options,
            &mut (),
            Checkpointing { every, save },
        ));
        last
    };
    let seed = run(None, Duration::ZERO);
    (Box::new(move |bytes| drop(run(Some(bytes.into()), Duration::MAX))), vec![seed])
}
