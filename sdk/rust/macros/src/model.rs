//! The expansion of `#[model]`.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::parse::ParseStream;
use syn::{DeriveInput, Field, GenericArgument, Ident, LitInt, LitStr, Token, Type};

use crate::attributes::{
    DescribedField, concat, describe_field, doc, in_scope, key, name, take_attribute, take_flag,
};
use crate::measures::{Measures, default_initialiser, named_fields};

/// The pieces of the `Model` impl, gathered field by field.
#[derive(Default)]
struct ModelImpl {
    parameters: Vec<DescribedField>,
    ports: Vec<TokenStream>,
    port_types: Vec<Type>,
    measures: Measures,
    deliveries: Vec<TokenStream>,
    timers: Vec<Ident>,
    firings: Vec<TokenStream>,
    /// The expressions that run a process, activity or DEVS transition. Each is true if it ran one.
    deferred: Vec<TokenStream>,
}

/// Whether a type such as `Timer<T>` or `Port<T, U>` is written with a `T` other than `()`.
fn carries_value(ty: &Type) -> bool {
    let Type::Path(path) = ty else { return true };
    match path.path.segments.last().map(|segment| &segment.arguments) {
        Some(syn::PathArguments::AngleBracketed(list)) => !matches!(
            list.args.first(),
            Some(GenericArgument::Type(Type::Tuple(tuple))) if tuple.elems.is_empty()
        ),
        _ => path.path.segments.last().is_none_or(|segment| segment.ident != "Timer"),
    }
}

/// Returns the name of a field's handler. The name has the field's span, so that the compiler
/// points at the field if the handler is missing.
fn handler(field: &Ident) -> Ident {
    format_ident!("on_{}", field.unraw(), span = field.span())
}

/// How many peers a port must have, and may have.
struct PeerRange {
    min: u32,
    max: Option<u32>,
}

/// Parses `1`, `1..` or `1..=3`.
fn parse_peers(input: ParseStream<'_>) -> syn::Result<PeerRange> {
    let number = || input.parse::<LitInt>()?.base10_parse::<u32>();
    let min = number()?;
    if input.parse::<Option<Token![..=]>>()?.is_some() {
        return Ok(PeerRange { min, max: Some(number()?) });
    }
    Ok(PeerRange { min, max: input.parse::<Option<Token![..]>>()?.is_none().then_some(min) })
}

/// Each method for a kind of field adds the field if it has that kind's attribute, and returns the
/// expression for the field's initial value.
impl ModelImpl {
    fn parameter(&mut self, field: &mut Field, _: &Ident) -> syn::Result<Option<TokenStream>> {
        let Some(described) = Some(describe_field(field)?).filter(|field| field.is_marked) else {
            return Ok(None);
        };
        let name = described.name.clone();
        self.parameters.push(described);
        Ok(Some(quote!(setup.take(#name)?)))
    }

    fn port(&mut self, field: &mut Field, ident: &Ident) -> syn::Result<Option<TokenStream>> {
        let name = name(ident);
        let mut peers = PeerRange { min: 1, max: None };
        let mut batched = false;
        let mut partner = name.clone();
        let is_marked = take_attribute(&mut field.attrs, "port", |option| {
            match &*key(&option) {
                "peers" => peers = parse_peers(option.value()?)?,
                "batched" => batched = true,
                "partner" => partner = option.value()?.parse::<LitStr>()?.value(),
                _ => return Err(option.error("expected `peers`, `batched` or `partner`")),
            }
            Ok(())
        })?;
        if !is_marked {
            return Ok(None);
        }
        let index = self.ports.len() as u32;
        let ty = &field.ty;
        let doc = doc(&field.attrs);
        self.port_types.push(ty.clone());
        let min_peers = peers.min;
        let max_peers = peers.max.map_or(quote!(None), |max| quote!(Some(#max)));
        self.ports.push(quote!({
            let port_classes = <#ty>::__classes(&mut classes);
            sdk::descriptor::Port {
                name: #name.into(),
                doc: #doc.into(),
                partner: #partner.into(),
                needs: port_classes.needs,
                gives: port_classes.gives,
                min_peers: #min_peers,
                max_peers: #max_peers,
                batched: #batched,
            }
        }));
        if carries_value(ty) {
            let handler = handler(ident);
            self.deliveries.push(quote!(#index => {
                let (entity, peer) = self.#ident.__receive(message);
                self.#handler(cx, entity, peer);
            }));
        }
        Ok(Some(quote!(<#ty>::__new(#index, setup.peers, &port_classes[#index as usize]))))
    }

    fn timer(&mut self, field: &mut Field, ident: &Ident) -> syn::Result<Option<TokenStream>> {
        if !take_flag(&mut field.attrs, "timer")? {
            return Ok(None);
        }
        let handler = handler(ident);
        let (pattern, value) = if carries_value(&field.ty) {
            (quote!(value), quote!(value))
        } else {
            (quote!(()), quote!())
        };
        self.add_timer(
            ident,
            quote!({
                let #pattern = self.#ident.__pop();
                self.#handler(cx, #value);
            }),
        );
        Ok(Some(quote!(::hermis_sdk::Timer::__new())))
    }

    /// Adds a field that schedules events, with the code to run when one of them is due.
    fn add_timer(&mut self, ident: &Ident, firing: TokenStream) {
        let index = self.timers.len();
        self.firings.push(quote!(#index => #firing,));
        self.timers.push(ident.clone());
    }

    fn world_view(&mut self, field: &mut Field, ident: &Ident) -> syn::Result<Option<TokenStream>> {
        let attributes = &mut field.attrs;
        let ty = &field.ty;
        let handler = handler(ident);
        if take_flag(attributes, "processes")? || take_flag(attributes, "devs")? {
            self.add_timer(ident, quote!(self.#ident.__fire()));
            self.deferred.push(quote!(<#ty>::__run_deferred(self, cx, |model| &mut model.#ident)));
        } else if take_flag(attributes, "activity")? {
            let condition = format_ident!("can_{}", ident.unraw(), span = ident.span());
            self.deferred.push(quote!((self.#condition(cx) && {
                self.#ident.__start();
                self.#handler(cx);
                true
            })));
        } else if take_flag(attributes, "simulator")? {
            self.add_timer(
                ident,
                quote!({
                    self.#ident.__fire(cx);
                    while let Some(output) = self.#ident.__output() {
                        self.#handler(cx, output);
                    }
                }),
            );
        } else {
            return Ok(None);
        }
        Ok(Some(quote!(<#ty as ::std::default::Default>::default())))
    }

    fn stream(&mut self, field: &mut Field, ident: &Ident) -> syn::Result<Option<TokenStream>> {
        let is_marked = take_flag(&mut field.attrs, "stream")?;
        let name = name(ident);
        Ok(is_marked.then(|| quote!(::hermis_sdk::Stream::__new(setup.key, #name))))
    }

    fn measure(&mut self, field: &mut Field, ident: &Ident) -> syn::Result<Option<TokenStream>> {
        self.measures.add_field(field, ident)
    }

    fn initialiser(&mut self, field: &mut Field) -> syn::Result<TokenStream> {
        let ident = field.ident.clone().expect("the fields are named");
        for try_add in [
            Self::parameter,
            Self::port,
            Self::timer,
            Self::world_view,
            Self::stream,
            Self::measure,
        ] {
            if let Some(value) = try_add(self, field, &ident)? {
                return Ok(quote!(#ident: #value));
            }
        }
        Ok(default_initialiser(&ident))
    }
}

/// Expands `#[model]`.
pub(crate) fn expand(item: &mut DeriveInput) -> syn::Result<TokenStream> {
    expand_with(item, TokenStream::new())
}

/// Expands `#[model(pool)]`.
pub(crate) fn expand_pooled(item: &mut DeriveInput) -> syn::Result<TokenStream> {
    let ident = &item.ident;
    let pool_exports = quote! {
        impl sdk::Pooled for #ident {
            #[inline]
            fn pool_slot() -> &'static ::std::thread::LocalKey<sdk::PoolSlot<Self>> {
                ::std::thread_local!(static POOL: sdk::PoolSlot<#ident> = const { sdk::Pool::empty() });
                &POOL
            }
        }

        sdk::pool_bindings::export_pool!(Exports with_types_in sdk::pool_bindings);
    };
    expand_with(item, pool_exports)
}

fn expand_with(item: &mut DeriveInput, pool_exports: TokenStream) -> syn::Result<TokenStream> {
    let fields = named_fields(item)?;
    let mut model = ModelImpl::default();
    let initialisers = fields.iter_mut().map(|field| model.initialiser(field));
    let initialisers = initialisers.collect::<syn::Result<Vec<_>>>()?;
    let ModelImpl {
        parameters,
        ports,
        port_types,
        measures,
        deliveries,
        timers,
        firings,
        deferred,
    } = model;
    let parameters = concat(&parameters);
    let Measures { declarations, readings } = measures;
    let ident = &item.ident;
    let model_type = name(&item.ident);
    let doc = doc(&item.attrs);
    let impls = in_scope(quote! {
        #[allow(unused)]
        impl sdk::Model for #ident {
            fn describe() -> sdk::descriptor::Descriptor {
                let mut classes = Vec::new();
                let mut measures = Vec::new();
                let declared = &mut measures;
                #(#declarations;)*
                sdk::descriptor::Descriptor {
                    model_type: #model_type.into(),
                    doc: #doc.into(),
                    ports: ::std::vec![#(#ports),*],
                    classes,
                    parameters: #parameters,
                    measures,
                }
            }

            fn build(setup: &mut sdk::Setup<'_>) -> Result<Self, ::hermis_sdk::Refusal> {
                static PORT_CLASSES: ::std::sync::OnceLock<Vec<sdk::PortClasses>> = ::std::sync::OnceLock::new();
                let port_classes: &'static [sdk::PortClasses] = PORT_CLASSES.get_or_init(|| {
                    let mut classes = Vec::<sdk::descriptor::Class>::new();
                    ::std::vec![#(<#port_types>::__classes(&mut classes)),*]
                });
                let next_measure = &mut 0u32;
                Ok(Self { #(#initialisers),* })
            }

            fn start(&mut self, cx: &mut ::hermis_sdk::Context) -> Result<(), ::hermis_sdk::Refusal> {
                use sdk::OptionalHandlers as _;
                self.on_start(cx)
            }

            #[inline]
            fn deliver(&mut self, cx: &mut ::hermis_sdk::Context, message: &sdk::Message<'_>) {
                match message.port {
                    #(#deliveries)*
                    _ => {}
                }
            }

            #[inline]
            fn finish_messages(&mut self, cx: &mut ::hermis_sdk::Context) {
                use sdk::OptionalHandlers as _;
                self.after_messages(cx);
            }

            #[inline]
            fn next_timer(&self) -> sdk::NextTimer {
                sdk::earliest([#(self.#timers.__peek()),*])
            }

            #[inline(always)]
            fn fire(&mut self, cx: &mut ::hermis_sdk::Context, timer: usize) {
                match timer {
                    #(#firings)*
                    _ => {}
                }
            }

            #[inline]
            fn run_deferred(&mut self, cx: &mut ::hermis_sdk::Context) -> bool {
                #(#deferred ||)* false
            }

            fn read(&self, cx: &::hermis_sdk::Context, readings: &mut sdk::Readings) {
                #(#readings;)*
            }

            fn warnings(&self, cx: &::hermis_sdk::Context) -> Vec<::std::string::String> {
                use sdk::OptionalHandlers as _;
                self.closing_warnings(cx)
            }
        }

        #[cfg(target_arch = "wasm32")]
        const _: () = {
            impl sdk::Exported for #ident {
                #[inline]
                fn slot() -> &'static ::std::thread::LocalKey<sdk::RunnerSlot<Self>> {
                    ::std::thread_local!(static SLOT: sdk::RunnerSlot<#ident> = const { sdk::RunnerSlot::new(None) });
                    &SLOT
                }
            }

            type Exports = sdk::Component<#ident>;
            sdk::bindings::export!(Exports with_types_in sdk::bindings);
            #pool_exports
        };
    });
    Ok(quote!(#item #impls))
}
