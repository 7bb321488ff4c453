//! The findings of an experiment in each form that hermis gives them: as [`text`] for a terminal,
//! as [`json`] for programs, and as one page of [`html`].

pub mod html;
pub mod json;
mod numbers;
pub mod table;
pub mod text;
