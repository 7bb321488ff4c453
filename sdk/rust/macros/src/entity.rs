//! The expansion of `#[entity]`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{Data, DataEnum, DeriveInput, Error, Fields, Ident};

use crate::attributes::{concat, describe_field, doc, in_scope, name, take_flag, with_serde};

pub(crate) fn expand(item: &mut DeriveInput) -> syn::Result<TokenStream> {
    let ident = &item.ident;
    let doc = doc(&item.attrs);
    match &mut item.data {
        Data::Struct(data) if !matches!(data.fields, Fields::Unnamed(_)) => {
            let impls = entity_impl(ident, &doc, &mut data.fields)?;
            Ok(with_serde(item, impls))
        }
        Data::Enum(data) => {
            let impls = in_scope(entities_impl(ident, data)?);
            Ok(quote!(#item #impls))
        }
        _ => Err(Error::new_spanned(item, "expected a struct with named fields, or an enum")),
    }
}

/// Implements `Entity` for a struct.
fn entity_impl(ident: &Ident, doc: &str, fields: &mut Fields) -> syn::Result<TokenStream> {
    let mut parent = quote!(None);
    let mut described = Vec::new();
    let names = Vec::from_iter(fields.members());
    let mut traits = Vec::new();
    for (index, field) in fields.iter_mut().enumerate() {
        let is_parent = take_flag(&mut field.attrs, "parent")?;
        traits.push(if is_parent { quote!(Entity) } else { quote!(Value) });
        if !is_parent {
            described.push(describe_field(field)?);
        } else if index == 0 {
            let ty = &field.ty;
            parent = quote!(Some(<#ty as ::hermis_sdk::Entity>::declare_class(classes)));
        } else {
            return Err(Error::new_spanned(field, "only the first field can be the parent"));
        }
    }
    let name = name(ident);
    let described = concat(&described);
    Ok(quote! {
        impl ::hermis_sdk::Entity for #ident {
            fn declare_class(classes: &mut Vec<sdk::descriptor::Class>) -> u32 {
                let class = sdk::descriptor::Class {
                    name: #name.into(),
                    doc: #doc.into(),
                    parent: #parent,
                    fields: #described,
                };
                sdk::declare_class(classes, class)
            }

            #[inline(always)]
            #[allow(unused_variables)]
            fn write(&self, out: &mut sdk::PayloadWriter) {
                #(::hermis_sdk::#traits::write(&self.#names, out);)*
            }

            #[inline(always)]
            #[allow(unused_variables)]
            fn read(fields: &mut sdk::PayloadReader<'_>) -> Self {
                Self { #(#names: ::hermis_sdk::#traits::read(fields)),* }
            }
        }
    })
}

/// Implements `Entities` for an enum whose variants each hold one entity.
fn entities_impl(ident: &Ident, data: &DataEnum) -> syn::Result<TokenStream> {
    let entities = data.variants.iter().map(|variant| match &variant.fields {
        Fields::Unnamed(fields) if fields.unnamed.len() == 1 => Ok(&fields.unnamed[0].ty),
        _ => Err(Error::new_spanned(variant, "each variant must hold one entity: `Name(Entity)`")),
    });
    let entities = entities.collect::<syn::Result<Vec<_>>>()?;
    let variants: Vec<_> = data.variants.iter().map(|variant| &variant.ident).collect();
    let indices: Vec<_> = (0..variants.len()).collect();
    Ok(quote! {
        impl ::hermis_sdk::Entities for #ident {
            fn declare(classes: &mut Vec<sdk::descriptor::Class>) -> Vec<u32> {
                ::std::vec![#(<#entities as ::hermis_sdk::Entity>::declare_class(classes)),*]
            }

            fn encode(&self, out: &mut sdk::PayloadWriter) -> usize {
                match self {
                    #(Self::#variants(entity) => {
                        ::hermis_sdk::Entity::write(entity, out);
                        #indices
                    })*
                }
            }

            fn decode(variant: usize, payload: &[u8]) -> Self {
                match variant {
                    #(#indices => Self::#variants(sdk::decode(payload)),)*
                    _ => ::std::unreachable!(),
                }
            }
        }

        #(impl From<#entities> for #ident {
            fn from(entity: #entities) -> Self {
                Self::#variants(entity)
            }
        })*
    })
}
