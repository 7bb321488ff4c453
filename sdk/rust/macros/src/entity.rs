//! `#[entity]`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{Data, DataEnum, DeriveInput, Error, Fields, Ident};

use crate::attributes::{concat, describe_field, doc, in_scope, name, take_plain, with_serde};

pub(crate) fn expand(item: &mut DeriveInput) -> syn::Result<TokenStream> {
    let (ident, doc) = (&item.ident, doc(&item.attrs));
    match &mut item.data {
        Data::Struct(data) if !matches!(data.fields, Fields::Unnamed(_)) => {
            let impls = class(ident, &doc, &mut data.fields)?;
            Ok(with_serde(item, impls))
        }
        Data::Enum(data) => {
            let impls = in_scope(set(ident, data)?);
            Ok(quote!(#item #impls))
        }
        _ => Err(Error::new_spanned(item, "expected a struct with named fields, or an enum")),
    }
}

fn class(ident: &Ident, doc: &str, fields: &mut Fields) -> syn::Result<TokenStream> {
    let (mut parent, mut described) = (quote!(None), Vec::new());
    let (names, mut kinds) = (Vec::from_iter(fields.members()), Vec::new());
    for (index, field) in fields.iter_mut().enumerate() {
        let is_parent = take_plain(&mut field.attrs, "parent")?;
        kinds.push(if is_parent { quote!(Entity) } else { quote!(Value) });
        if !is_parent {
            described.push(describe_field(field)?);
        } else if index == 0 {
            let ty = &field.ty;
            parent = quote!(Some(<#ty as ::hermis_sdk::Entity>::declare_class(classes)));
        } else {
            return Err(Error::new_spanned(field, "only the first field can be the parent"));
        }
    }
    let (name, described) = (name(ident), concat(&described));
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
            fn write(&self, out: &mut sdk::Payload) {
                #(::hermis_sdk::#kinds::write(&self.#names, out);)*
            }

            #[inline(always)]
            #[allow(unused_variables)]
            fn read(fields: &mut sdk::Fields<'_>) -> Self {
                Self { #(#names: ::hermis_sdk::#kinds::read(fields)),* }
            }
        }
    })
}

fn set(ident: &Ident, data: &DataEnum) -> syn::Result<TokenStream> {
    let entities = data.variants.iter().map(|variant| match &variant.fields {
        Fields::Unnamed(fields) if fields.unnamed.len() == 1 => Ok(&fields.unnamed[0].ty),
        _ => Err(Error::new_spanned(variant, "each variant must hold one entity: `Name(Entity)`")),
    });
    let entities = entities.collect::<syn::Result<Vec<_>>>()?;
    let variants: Vec<_> = data.variants.iter().map(|variant| &variant.ident).collect();
    let places: Vec<_> = (0..variants.len()).collect();
    Ok(quote! {
        impl ::hermis_sdk::Entities for #ident {
            fn declare(classes: &mut Vec<sdk::descriptor::Class>) -> Vec<u32> {
                ::std::vec![#(<#entities as ::hermis_sdk::Entity>::declare_class(classes)),*]
            }

            fn encode(&self, out: &mut sdk::Payload) -> usize {
                match self {
                    #(Self::#variants(entity) => {
                        ::hermis_sdk::Entity::write(entity, out);
                        #places
                    })*
                }
            }

            fn decode(place: usize, payload: &[u8]) -> Self {
                match place {
                    #(#places => Self::#variants(sdk::decode(payload)),)*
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
