//! The expansion of `#[value]`.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::{Data, DeriveInput, Fields};

use crate::attributes::{concat, describe_field, doc, name, take_flag, with_serde};

/// The generated code for the fields of a struct or variant.
struct ExpandedFields {
    /// An expression for the list that describes the fields.
    list: TokenStream,
    /// A match arm that checks the fields' values.
    arm: TokenStream,
}

fn expand_fields(path: TokenStream, fields: &mut Fields) -> syn::Result<ExpandedFields> {
    if matches!(fields, Fields::Unnamed(_)) && fields.len() != 1 {
        return Err(syn::Error::new_spanned(fields, "users need a name for each of these fields"));
    }
    let described = fields.iter_mut().map(describe_field);
    let described = described.collect::<syn::Result<Vec<_>>>()?;
    let members = fields.members();
    let bindings: Vec<_> = (0..fields.len()).map(|index| format_ident!("field{index}")).collect();
    let names = described.iter().map(|field| &field.name);
    let arm = quote! {
        #path { #(#members: #bindings),* } => {
            #(::hermis_sdk::Value::check(#bindings).map_err(|refusal| refusal.within(#names))?;)*
        }
    };
    Ok(ExpandedFields { list: concat(&described), arm })
}

pub(crate) fn expand(item: &mut DeriveInput) -> syn::Result<TokenStream> {
    let (shape, arms) = match &mut item.data {
        Data::Struct(data) => {
            let ExpandedFields { list, arm } = expand_fields(quote!(Self), &mut data.fields)?;
            (quote!(Group(#list)), vec![arm])
        }
        Data::Enum(data) => {
            let mut cases = Vec::new();
            let mut arms = Vec::new();
            for variant in &mut data.variants {
                let ident = &variant.ident;
                let bare = take_flag(&mut variant.attrs, "bare")?;
                let ExpandedFields { list, arm } =
                    expand_fields(quote!(Self::#ident), &mut variant.fields)?;
                let name = name(ident);
                let doc = doc(&variant.attrs);
                cases.push(quote! {
                    sdk::descriptor::Case { name: #name.into(), doc: #doc.into(), fields: #list, bare: #bare }
                });
                arms.push(arm);
            }
            (quote!(Choice(::std::vec![#(#cases),*])), arms)
        }
        Data::Union(_) => return Err(syn::Error::new_spanned(item, "expected a struct or enum")),
    };
    let ident = &item.ident;
    let impls = quote! {
        impl ::hermis_sdk::Value for #ident {
            fn shape() -> sdk::descriptor::Shape {
                sdk::descriptor::Shape::#shape
            }

            fn check(&self) -> Result<(), ::hermis_sdk::Refusal> {
                match self { #(#arms)* }
                Ok(())
            }
        }
    };
    Ok(with_serde(item, impls))
}
