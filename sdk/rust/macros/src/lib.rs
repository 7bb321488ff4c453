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
    expand_item: fn(&mut DeriveInput) -> syn::Result<proc_macro2::TokenStream>,
) -> TokenStream {
    syn::parse_macro_input!(arguments as syn::parse::Nothing);
    let mut item = syn::parse_macro_input!(item as DeriveInput);
    let expanded = if item.generics.params.is_empty() {
        expand_item(&mut item)
    } else {
        Err(syn::Error::new_spanned(&item.generics, "this type cannot be generic"))
    };
    expanded.unwrap_or_else(syn::Error::into_compile_error).into()
}

/// Makes a struct the model that this crate exports. The struct's name is the model type.
///
/// Users see the doc comments through `hermis inspect`, and see the names in `kebab-case`.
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
/// `#[param]` takes these options, as in `#[param(default = "1d", min = 0, max = 9)]`:
///
/// - `default` is the default value, written as users would write it.
/// - `min` and `max` are inclusive bounds, and `above` and `below` are exclusive ones. The bounds
///   of a duration are in microseconds.
/// - `flatten` makes each field of a `#[value]` struct a parameter, in place of the struct.
///
/// `#[port]` takes these options:
///
/// - `peers = 1`, `peers = 0..` or `peers = 1..=3` says how many peers the port must have. By
///   default it needs at least one.
/// - `batched` makes the port's entities wait for `Port::poll_at`.
/// - `partner = "supplier"` names the kind of model that the port faces. The default is the port's
///   own name.
///
/// To set the first timers or to refuse parameters, write `fn on_start(&mut self, cx: &mut Context)
/// -> Result<(), Refusal>`. To act once after all the messages of an instant, and before its
/// timers, write `fn after_messages(&mut self, cx: &mut Context)`. To warn users about how a run
/// has gone, write `fn closing_warnings(&self, cx: &Context) -> Vec<String>`.
///
/// `#[model(pool)]` lets many federates of the model share one sandbox, which is much faster in a
/// large network. The handlers stay as they are, but the model must keep all its state in its
/// struct, and none in statics.
#[proc_macro_attribute]
pub fn model(arguments: TokenStream, item: TokenStream) -> TokenStream {
    match syn::parse_macro_input!(arguments as Option<syn::Ident>) {
        None => expand(TokenStream::new(), item, model::expand),
        Some(option) if option == "pool" => expand(TokenStream::new(), item, model::expand_pooled),
        Some(other) => syn::Error::new(other.span(), "expected `pool`").into_compile_error().into(),
    }
}

/// Lets a struct that is part of a model have measures of its own.
///
/// Mark the struct's measures with `#[measure]`, as in a model. Its other fields start at their
/// `Default`. A model that holds the struct in a `#[measure]` field discloses those measures under
/// their own names.
#[proc_macro_attribute]
pub fn measures(arguments: TokenStream, item: TokenStream) -> TokenStream {
    expand(arguments, item, measures::expand)
}

/// Makes a struct an entity class, or makes an enum a set of entity classes for a port that carries
/// several.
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
/// The type's fields take `#[param(...)]` for defaults and ranges. Users write a struct as a table.
/// They write a variant as `{ kind = "min-max", min = 4, max = 10 }`, as `"min-max(4, 10)"`, or by
/// its name if it has no fields. If a variant has one field and is marked `#[bare]`, users write
/// only that field's value.
#[proc_macro_attribute]
pub fn value(arguments: TokenStream, item: TokenStream) -> TokenStream {
    expand(arguments, item, value::expand)
}
