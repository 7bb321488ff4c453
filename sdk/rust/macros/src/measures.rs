//! The expansion of `#[measures]`, and of the `#[measure]` fields of a model.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{Data, DeriveInput, Field, Fields, Ident};

use crate::attributes::{doc, in_scope, key, name, take_attribute};

/// The generated statements for some measures. They use the variables `declared` and `readings`.
#[derive(Default)]
pub(crate) struct Measures {
    pub(crate) declarations: Vec<TokenStream>,
    pub(crate) readings: Vec<TokenStream>,
}

impl Measures {
    /// Adds a field if it is marked `#[measure]`, and returns the expression for its initial value.
    /// That expression uses the variable `next_measure`.
    pub(crate) fn add_field(
        &mut self,
        field: &mut Field,
        ident: &Ident,
    ) -> syn::Result<Option<TokenStream>> {
        let mut computed = false;
        let is_marked = take_attribute(&mut field.attrs, "measure", |option| {
            computed = key(&option) == "computed";
            if computed { Ok(()) } else { Err(option.error("expected `computed`")) }
        })?;
        if !is_marked {
            return Ok(None);
        }
        let name = name(ident);
        let doc = doc(&field.attrs);
        let ty = &field.ty;
        self.declarations.push(quote!(<#ty as sdk::Measure>::declare(#name, #doc, declared)));
        self.readings.push(match computed {
            true => quote!(self.#ident.__read(self.#ident(cx), readings)),
            false => quote!(sdk::Measure::read(&self.#ident, cx, readings)),
        });
        Ok(Some(quote!(<#ty as sdk::Measure>::disclosed(next_measure))))
    }
}

pub(crate) fn named_fields(item: &mut DeriveInput) -> syn::Result<&mut Fields> {
    let error = syn::Error::new_spanned(&item.ident, "expected a struct with named fields");
    match &mut item.data {
        Data::Struct(syn::DataStruct { fields: fields @ Fields::Named(_), .. }) => Ok(fields),
        _ => Err(error),
    }
}

/// Returns the initialiser of a field that has no attribute of the SDK's.
pub(crate) fn default_initialiser(ident: &Ident) -> TokenStream {
    quote_spanned!(ident.span()=> #ident: ::std::default::Default::default())
}

pub(crate) fn expand(item: &mut DeriveInput) -> syn::Result<TokenStream> {
    let mut measures = Measures::default();
    let initialisers = named_fields(item)?.iter_mut().map(|field| {
        let ident = field.ident.clone().expect("the fields are named");
        Ok(measures
            .add_field(field, &ident)?
            .map_or(default_initialiser(&ident), |value| quote!(#ident: #value)))
    });
    let initialisers = initialisers.collect::<syn::Result<Vec<_>>>()?;
    let ident = &item.ident;
    let Measures { declarations, readings } = measures;
    let impls = in_scope(quote! {
        #[allow(unused)]
        impl sdk::Measure for #ident {
            fn declare(_: &str, _: &str, declared: &mut Vec<sdk::descriptor::Measure>) {
                #(#declarations;)*
            }

            fn disclosed(next_measure: &mut u32) -> Self {
                Self { #(#initialisers),* }
            }

            fn read(&self, cx: &::hermis_sdk::Context, readings: &mut sdk::Readings) {
                #(#readings;)*
            }
        }
    });
    Ok(quote!(#item #impls))
}
