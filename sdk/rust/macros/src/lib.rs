//! The attribute macros of `hermis-sdk`. Use them through that crate.

mod attributes;
mod entity;
mod measures;
mod model;
mod value;

use proc_macro::TokenStream;
use syn::DeriveInput;

fn expand(
    arguments: TokenStream,
    item: TokenStream,
    with: fn(&mut DeriveInput) -> syn::Result<proc_macro2::TokenStream>,
) -> TokenStream {
    syn::parse_macro_input!(arguments as syn::parse::Nothing);
    let mut item = syn::parse_macro_input!(item as DeriveInput);
    let expanded = if item.generics.params.is_empty() {
        with(&mut item)
    } else {
        Err(syn::Error::new_spanned(&item.generics, "this type cannot be generic"))
    };
    expanded.unwrap_or_else(syn::Error::into_compile_error).into()
}

/// Makes a struct the model that this crate exports. Its name is the model type.
///
/// Doc comments reach users through `hermis inspect`, and names do so in `kebab-case`.
///
/// | Mark a field | To make it | And write |
/// |---|---|---|
/// | `#[param]` | a parameter, of any `Value` type | |
/// | `#[port]` | a `Port` | `fn on_NAME(&mut self, cx, entity, from)`, unless it needs `()` |
/// | `#[timer]` | a `Timer<T>` | `fn on_NAME(&mut self, cx, value)`, without `value` for a plain `Timer` |
/// | `#[processes]` | the model's `Processes<Self>` | |
/// | `#[activity]` | a conditional `Activity` | `fn can_NAME(&self, cx) -> bool` and `fn on_NAME(&mut self, cx)` |
/// | `#[devs]` | the `Devs` simulator of the model | `impl Atomic` |
/// | `#[simulator]` | the `Adapter` of an existing simulator | `fn on_NAME(&mut self, cx, output)` |
/// | `#[stream]` | a random `Stream` | |
/// | `#[measure]` | a disclosed `Total`, `Tally`, `Share`, `Level`, `ByPart` or `#[measures]` struct | |
/// | `#[measure(computed)]` | a `Computed` measure | `fn NAME(&self, cx)` |
/// | nothing | plain state, which starts at its `Default` | |
///
/// - `#[param(default = "1d", min = 0, max = 9)]`: the default is written as users would write
///   it. `above` and `below` leave the bound itself out. Durations are bounded in microseconds.
///   `#[param(flatten)]` makes the fields of a `#[value]` struct parameters in its place.
/// - `#[port(peers = 1)]`, `peers = 0..`, `peers = 1..=3`: how many peers it must have. Without
///   this it needs at least one. `batched` makes its entities wait for `Port::poll_at`.
///   `partner = "supplier"` names the kind of model that it faces, if not its own name.
///
/// To set first timers or refuse parameters, write
/// `fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal>`. To act once on all
/// messages of an instant, before its timers, write `fn after_messages(&mut self, cx: &mut Context)`.
#[proc_macro_attribute]
pub fn model(arguments: TokenStream, item: TokenStream) -> TokenStream {
    expand(arguments, item, model::expand)
}

/// Lets a part of a model keep its own measures.
///
/// Its fields are marked `#[measure]` as a model's are, or start at their `Default`. A model that
/// holds it in a `#[measure]` field discloses those measures under their own names.
#[proc_macro_attribute]
pub fn measures(arguments: TokenStream, item: TokenStream) -> TokenStream {
    expand(arguments, item, measures::expand)
}

/// Makes a struct an entity class, or an enum a set of them for a port that carries several.
///
/// A class inherits by holding its parent as its first field, marked `#[parent]`. A partner
/// that needs only the parent gets only the parent's fields.
///
/// Each variant of an enum holds one entity, and `From` is implemented for each.
#[proc_macro_attribute]
pub fn entity(arguments: TokenStream, item: TokenStream) -> TokenStream {
    expand(arguments, item, entity::expand)
}

/// Lets a struct or enum be a parameter, or a field of an entity.
///
/// Its fields take `#[param(...)]` for defaults and ranges. Users write a struct as a table. They
/// write a variant as `{ kind = "min-max", min = 4, max = 10 }`, as `"min-max(4, 10)"`, or by its
/// name if it has no fields. A variant with one field that is marked `#[bare]` is written as
/// that field alone.
#[proc_macro_attribute]
pub fn value(arguments: TokenStream, item: TokenStream) -> TokenStream {
    expand(arguments, item, value::expand)
}
