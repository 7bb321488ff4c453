//! `#[model]`.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::parse::ParseStream;
use syn::{DeriveInput, Field, GenericArgument, Ident, LitInt, LitStr, Token, Type};

use crate::attributes::{
    Described, concat, describe_field, doc, in_scope, key, name, take, take_plain,
};
use crate::measures::{Measures, default, named_fields};

/// The pieces of the `Model` impl, gathered field by field.
#[derive(Default)]
struct Parts {
    parameters: Vec<Described>,
    ports: Vec<TokenStream>,
    measures: Measures,
    deliveries: Vec<TokenStream>,
    timers: Vec<Ident>,
    firings: Vec<TokenStream>,
    /// Each is true if it did something.
    conclusions: Vec<TokenStream>,
}

/// Whether a type such as `Timer<T>` or `Port<T, U>` is written with a `T` other than `()`.
fn carries(ty: &Type) -> bool {
    let Type::Path(path) = ty else { return true };
    match path.path.segments.last().map(|segment| &segment.arguments) {
        Some(syn::PathArguments::AngleBracketed(list)) => !matches!(
            list.args.first(),
            Some(GenericArgument::Type(Type::Tuple(tuple))) if tuple.elems.is_empty()
        ),
        _ => path.path.segments.last().is_none_or(|segment| segment.ident != "Timer"),
    }
}

/// Has the field's place in the source, so that the compiler points there if it is missing.
fn handler(field: &Ident) -> Ident {
    format_ident!("on_{}", field.unraw(), span = field.span())
}

/// Reads `1`, `1..` or `1..=3`.
fn peers(input: ParseStream<'_>) -> syn::Result<(u32, Option<u32>)> {
    let number = || input.parse::<LitInt>()?.base10_parse::<u32>();
    let least = number()?;
    if input.parse::<Option<Token![..=]>>()?.is_some() {
        return Ok((least, Some(number()?)));
    }
    Ok((least, input.parse::<Option<Token![..]>>()?.is_none().then_some(least)))
}

/// Each method claims a field if it has its mark, and gives the field's first value.
impl Parts {
    fn parameter(&mut self, field: &mut Field, _: &Ident) -> syn::Result<Option<TokenStream>> {
        let Some(described) = Some(describe_field(field)?).filter(|field| field.marked) else {
            return Ok(None);
        };
        let name = described.name.clone();
        self.parameters.push(described);
        Ok(Some(quote!(setup.take(#name)?)))
    }

    fn port(&mut self, field: &mut Field, ident: &Ident) -> syn::Result<Option<TokenStream>> {
        let name = name(ident);
        let (mut count, mut batched, mut partner) = ((1, None), false, name.clone());
        let marked = take(&mut field.attrs, "port", |option| {
            match &*key(&option) {
                "peers" => count = peers(option.value()?)?,
                "batched" => batched = true,
                "partner" => partner = option.value()?.parse::<LitStr>()?.value(),
                _ => return Err(option.error("expected `peers`, `batched` or `partner`")),
            }
            Ok(())
        })?;
        if !marked {
            return Ok(None);
        }
        let (index, ty, doc) = (self.ports.len() as u32, &field.ty, doc(&field.attrs));
        let (least, most) = (count.0, count.1.map_or(quote!(None), |most| quote!(Some(#most))));
        self.ports.push(quote!({
            let (needs, gives) = <#ty>::__classes(&mut classes);
            sdk::descriptor::Port {
                name: #name.into(),
                doc: #doc.into(),
                partner: #partner.into(),
                needs,
                gives,
                min_peers: #least,
                max_peers: #most,
                batched: #batched,
            }
        }));
        if carries(ty) {
            let handler = handler(ident);
            self.deliveries.push(quote!(#index => {
                let (entity, peer) = self.#ident.__receive(message);
                self.#handler(cx, entity, peer);
            }));
        }
        Ok(Some(quote!(<#ty>::__new(#index, setup.peers, &mut classes))))
    }

    fn timer(&mut self, field: &mut Field, ident: &Ident) -> syn::Result<Option<TokenStream>> {
        if !take_plain(&mut field.attrs, "timer")? {
            return Ok(None);
        }
        let handler = handler(ident);
        let (pattern, value) = if carries(&field.ty) {
            (quote!(value), quote!(value))
        } else {
            (quote!(()), quote!())
        };
        self.fires(
            ident,
            quote!({
                let #pattern = self.#ident.__pop();
                self.#handler(cx, #value);
            }),
        );
        Ok(Some(quote!(::hermis_sdk::Timer::__new())))
    }

    /// Adds a field that keeps events, with what to do when one is due.
    fn fires(&mut self, ident: &Ident, firing: TokenStream) {
        let index = self.timers.len();
        self.firings.push(quote!(#index => #firing,));
        self.timers.push(ident.clone());
    }

    fn world_view(&mut self, field: &mut Field, ident: &Ident) -> syn::Result<Option<TokenStream>> {
        let (attributes, ty, handler) = (&mut field.attrs, &field.ty, handler(ident));
        if take_plain(attributes, "processes")? || take_plain(attributes, "devs")? {
            self.fires(ident, quote!(self.#ident.__fire()));
            self.conclusions.push(quote!(<#ty>::__conclude(self, cx, |model| &mut model.#ident)));
        } else if take_plain(attributes, "activity")? {
            let condition = format_ident!("can_{}", ident.unraw(), span = ident.span());
            self.conclusions.push(quote!((self.#condition(cx) && {
                self.#ident.__start();
                self.#handler(cx);
                true
            })));
        } else if take_plain(attributes, "simulator")? {
            self.fires(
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
        let (marked, name) = (take_plain(&mut field.attrs, "stream")?, name(ident));
        Ok(marked.then(|| quote!(::hermis_sdk::Stream::__new(setup.key, #name))))
    }

    fn measure(&mut self, field: &mut Field, ident: &Ident) -> syn::Result<Option<TokenStream>> {
        self.measures.claim(field, ident)
    }

    fn initialiser(&mut self, field: &mut Field) -> syn::Result<TokenStream> {
        let ident = field.ident.clone().expect("the fields are named");
        for claim in [
            Self::parameter,
            Self::port,
            Self::timer,
            Self::world_view,
            Self::stream,
            Self::measure,
        ] {
            if let Some(value) = claim(self, field, &ident)? {
                return Ok(quote!(#ident: #value));
            }
        }
        Ok(default(&ident))
    }
}

pub(crate) fn expand(item: &mut DeriveInput) -> syn::Result<TokenStream> {
    let fields = named_fields(item)?;
    let mut parts = Parts::default();
    let initialisers = fields.iter_mut().map(|field| parts.initialiser(field));
    let initialisers = initialisers.collect::<syn::Result<Vec<_>>>()?;
    let Parts { parameters, ports, measures, deliveries, timers, firings, conclusions } = parts;
    let (parameters, Measures { declarations, readings }) = (concat(&parameters), measures);
    let (ident, model_type, doc) = (&item.ident, name(&item.ident), doc(&item.attrs));
    let impls = in_scope(quote! {
        #[allow(unused)]
        impl sdk::Model for #ident {
            fn describe() -> sdk::descriptor::Descriptor {
                let (mut classes, mut measures) = (Vec::new(), Vec::new());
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
                let mut classes = Vec::<sdk::descriptor::Class>::new();
                let next_measure = &mut 0u32;
                Ok(Self { #(#initialisers),* })
            }

            fn start(&mut self, cx: &mut ::hermis_sdk::Context) -> Result<(), ::hermis_sdk::Refusal> {
                use sdk::Optional as _;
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
            fn settle(&mut self, cx: &mut ::hermis_sdk::Context) {
                use sdk::Optional as _;
                self.after_messages(cx);
            }

            #[inline]
            fn next_timer(&self) -> (sdk::Instant, usize) {
                sdk::earliest([#(self.#timers.__peek()),*])
            }

            #[inline]
            fn fire(&mut self, cx: &mut ::hermis_sdk::Context, timer: usize) {
                match timer {
                    #(#firings)*
                    _ => {}
                }
            }

            #[inline]
            fn conclude(&mut self, cx: &mut ::hermis_sdk::Context) -> bool {
                #(#conclusions ||)* false
            }

            fn read(&self, cx: &::hermis_sdk::Context, readings: &mut sdk::Readings) {
                #(#readings;)*
            }

            fn warnings(&self, cx: &::hermis_sdk::Context) -> Vec<::std::string::String> {
                use sdk::Optional as _;
                self.closing_warnings(cx)
            }
        }

        #[cfg(target_arch = "wasm32")]
        const _: () = {
            impl sdk::Exported for #ident {
                #[inline]
                fn slot() -> &'static ::std::thread::LocalKey<sdk::Slot<Self>> {
                    ::std::thread_local!(static SLOT: sdk::Slot<#ident> = const { sdk::Slot::new(None) });
                    &SLOT
                }
            }

            type Exports = sdk::Component<#ident>;
            sdk::bindings::export!(Exports with_types_in sdk::bindings);
        };
    });
    Ok(quote!(#item #impls))
}
