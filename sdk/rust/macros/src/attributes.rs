//! Reading names, doc comments and marks.

use heck::ToKebabCase;
use proc_macro2::{TokenStream, TokenTree};
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::meta::ParseNestedMeta;
use syn::spanned::Spanned;
use syn::{Attribute, Expr, Ident, Lit, Meta, Token};

/// The name that users see.
pub(crate) fn name(ident: &Ident) -> String {
    ident.unraw().to_string().to_kebab_case()
}

/// A doc comment, with each paragraph on one line.
pub(crate) fn doc(attributes: &[Attribute]) -> String {
    let lines = attributes.iter().filter_map(|attribute| match &attribute.meta {
        Meta::NameValue(pair) if pair.path.is_ident("doc") => match &pair.value {
            Expr::Lit(syn::ExprLit { lit: Lit::Str(line), .. }) => Some(line.value()),
            _ => None,
        },
        _ => None,
    });
    let lines: Vec<_> = lines.map(|line| line.trim().to_owned()).collect();
    let paragraphs: Vec<_> = lines.split(String::is_empty).map(|lines| lines.join(" ")).collect();
    paragraphs.join("\n")
}

/// Removes a mark, passing each of its options to `option`. False if it is not there.
pub(crate) fn take(
    attributes: &mut Vec<Attribute>,
    mark: &str,
    option: impl FnMut(ParseNestedMeta<'_>) -> syn::Result<()>,
) -> syn::Result<bool> {
    let Some(place) = attributes.iter().position(|attribute| attribute.path().is_ident(mark))
    else {
        return Ok(false);
    };
    let attribute = attributes.remove(place);
    if !matches!(attribute.meta, Meta::Path(_)) {
        attribute.parse_nested_meta(option)?;
    }
    Ok(true)
}

/// Removes a mark that has no options.
pub(crate) fn take_plain(attributes: &mut Vec<Attribute>, mark: &str) -> syn::Result<bool> {
    take(attributes, mark, |option| Err(option.error(format!("`#[{mark}]` takes no options"))))
}

/// The key of an option.
pub(crate) fn key(option: &ParseNestedMeta<'_>) -> String {
    option.path.get_ident().map(Ident::to_string).unwrap_or_default()
}

/// A field that may be marked `#[param]`.
pub(crate) struct Described {
    /// An expression for a list: the field, or those that it is flattened to.
    pub(crate) fields: TokenStream,
    /// Its part in the path of a parameter.
    pub(crate) name: String,
    pub(crate) marked: bool,
}

/// An expression for all the fields in some lists.
pub(crate) fn concat<'a>(fields: impl IntoIterator<Item = &'a Described>) -> TokenStream {
    let lists = fields.into_iter().map(|field| &field.fields);
    quote!({
        let mut fields = Vec::<sdk::descriptor::Field>::new();
        #(fields.extend(#lists);)*
        fields
    })
}

/// Describes a field, and removes its `#[param]`.
pub(crate) fn describe_field(field: &mut syn::Field) -> syn::Result<Described> {
    let mut flatten = false;
    let [mut default, mut minimum, mut maximum] = [(); 3].map(|()| quote!(None));
    let marked = take(&mut field.attrs, "param", |option| {
        if key(&option) == "flatten" {
            flatten = true;
            return Ok(());
        }
        let (key, input) = (key(&option), option.value()?);
        let (bound, inclusive) = match &*key {
            "default" => {
                let sign = input.parse::<Option<Token![-]>>()?.map_or("", |_| "-");
                let text = format!("{sign}{}", input.parse::<TokenTree>()?);
                default = quote!(Some(#text));
                return Ok(());
            }
            "min" | "above" => (&mut minimum, key == "min"),
            "max" | "below" => (&mut maximum, key == "max"),
            _ => {
                return Err(
                    option.error("expected `default`, `min`, `max`, `above`, `below` or `flatten`")
                );
            }
        };
        let value: Expr = input.parse()?;
        *bound =
            quote!(Some(sdk::descriptor::Bound { value: (#value) as f64, inclusive: #inclusive }));
        Ok(())
    })?;
    let (doc, ty) = (doc(&field.attrs), &field.ty);
    if flatten {
        let fields = quote_spanned!(ty.span()=> sdk::flattened::<#ty>());
        return Ok(Described { fields, name: String::new(), marked });
    }
    let name = field.ident.as_ref().map(name);
    let (shown, describe) =
        (name.as_deref().unwrap_or("value"), quote_spanned!(ty.span()=> sdk::field::<#ty>));
    let fields = quote!([#describe(#shown, #doc, #default, #minimum, #maximum)]);
    Ok(Described { fields, name: name.unwrap_or_default(), marked })
}

/// The item with serde derived, and then `impls` where `sdk` names the SDK's private part.
pub(crate) fn with_serde(item: &syn::DeriveInput, impls: TokenStream) -> TokenStream {
    let impls = in_scope(impls);
    quote! {
        #[derive(::hermis_sdk::__private::serde::Serialize)]
        #[derive(::hermis_sdk::__private::serde::Deserialize)]
        #[serde(crate = "::hermis_sdk::__private::serde")]
        #item
        #impls
    }
}

pub(crate) fn in_scope(impls: TokenStream) -> TokenStream {
    quote! {
        #[allow(unused_mut)]
        const _: () = {
            use ::hermis_sdk::__private as sdk;
            use ::std::{result::Result, vec::Vec};
            #impls
        };
    }
}
