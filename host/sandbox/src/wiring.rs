//! Flattens a valid component into a list of the core modules to instantiate, with the imports of
//! each.
//!
//! This module fills the component's index spaces section by section, as an instantiation would. It
//! ignores types, because the component has already been checked against the world.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::LazyLock;

use wasmparser::{
    CanonicalFunction, CanonicalOption, ComponentAlias, ComponentExternalKind as Kind,
    ComponentInstance, ComponentOuterAliasKind, ExternalKind, Payload,
};

use crate::abi::Encoding;
use crate::imports::Import;
use crate::world::{HOST, POOL_HOST, names_of, sections};
use crate::{LoadError, wasi};

/// Instantiations are limited, because nesting lets a small file ask for very many.
const MAX_INSTANTIATIONS: usize = 1000;
const MAX_NESTING: usize = 16;

static HOST_NAMES: LazyLock<Vec<String>> = LazyLock::new(|| names_of(HOST).collect());
static POOL_HOST_NAMES: LazyLock<Vec<String>> = LazyLock::new(|| names_of(POOL_HOST).collect());

/// A core function, table, memory, global or tag.
#[derive(Clone)]
pub(crate) enum CoreItem {
    /// An export of the core instance that an earlier instantiation creates.
    Export {
        instantiation: usize,
        name: String,
    },
    Host(Import, Box<CanonicalOptions>),
}

/// The options that say how a function's values pass between the guest and the host.
#[derive(Clone, Default)]
pub(crate) struct CanonicalOptions {
    pub(crate) memory: Option<CoreItem>,
    pub(crate) realloc: Option<CoreItem>,
    pub(crate) post_return: Option<CoreItem>,
    pub(crate) encoding: Encoding,
}

/// A core function that the component exports.
#[derive(Clone)]
pub(crate) struct LiftedFunction {
    pub(crate) function: CoreItem,
    pub(crate) canonical: CanonicalOptions,
}

#[derive(Clone)]
enum CoreInstance<'a> {
    Instantiation(usize),
    Items(Rc<HashMap<&'a str, CoreItem>>),
}

impl CoreInstance<'_> {
    fn get(&self, name: &str) -> Result<CoreItem, LoadError> {
        match self {
            Self::Instantiation(instantiation) => {
                Ok(CoreItem::Export { instantiation: *instantiation, name: name.into() })
            }
            Self::Items(items) => defined(items.get(name)),
        }
    }
}

/// One core instantiation.
pub(crate) struct Instantiation<'a> {
    /// An index into [`Wiring::modules`].
    pub(crate) module: usize,
    arguments: HashMap<&'a str, CoreInstance<'a>>,
}

impl Instantiation<'_> {
    pub(crate) fn import(&self, module: &str, name: &str) -> Result<CoreItem, LoadError> {
        defined(self.arguments.get(module))?.get(name)
    }
}

#[derive(Default)]
pub(crate) struct Wiring<'a> {
    pub(crate) modules: Vec<&'a [u8]>,
    pub(crate) instantiations: Vec<Instantiation<'a>>,
    exports: Items<'a>,
    /// The number of core modules and components that have been instantiated so far.
    instantiation_count: usize,
}

type Items<'a> = HashMap<&'a str, Item<'a>>;

#[derive(Clone)]
enum Item<'a> {
    Module(&'a [u8]),
    /// A nested component, with the modules and components of each scope around its definition,
    /// innermost last.
    Component(&'a [u8], Vec<Rc<IndexSpaces<'a>>>),
    Instance(Rc<Items<'a>>),
    /// An interface of WASI, by the name that it is imported under.
    Wasi(&'a str),
    Host(Import),
    LiftedFunction(Box<LiftedFunction>),
}

/// The index spaces of one component instance.
#[derive(Default)]
struct IndexSpaces<'a> {
    items: HashMap<u8, Vec<Item<'a>>>,
    core_items: HashMap<u8, Vec<CoreItem>>,
    core_instances: Vec<CoreInstance<'a>>,
}

fn defined<T: Clone>(item: Option<&T>) -> Result<T, LoadError> {
    item.cloned().ok_or_else(undefined_reference)
}

fn undefined_reference() -> LoadError {
    LoadError::Malformed("it refers to something that it does not define".into())
}

fn unsupported<T>(what: &str) -> Result<T, LoadError> {
    Err(LoadError::Unsupported(what.into()))
}

impl<'a> IndexSpaces<'a> {
    fn get(&self, kind: Kind, index: u32) -> Result<Item<'a>, LoadError> {
        defined(self.items.get(&(kind as u8)).and_then(|space| space.get(index as usize)))
    }

    fn add(&mut self, kind: Kind, item: Item<'a>) {
        self.items.entry(kind as u8).or_default().push(item);
    }

    fn get_core(&self, kind: ExternalKind, index: u32) -> Result<CoreItem, LoadError> {
        defined(self.core_items.get(&(kind as u8)).and_then(|space| space.get(index as usize)))
    }

    fn add_core(&mut self, kind: ExternalKind, item: CoreItem) {
        self.core_items.entry(kind as u8).or_default().push(item);
    }

    fn named(
        &self,
        names: impl Iterator<Item = (&'a str, Kind, u32)>,
    ) -> Result<Items<'a>, LoadError> {
        let items = names.filter(|(_, kind, _)| *kind != Kind::Type);
        items.map(|(name, kind, index)| Ok((name, self.get(kind, index)?))).collect()
    }

    /// The items that a component which is defined here can reach by an outer alias.
    fn outer_scope(&self) -> Rc<Self> {
        let space = |kind: Kind| self.items.get_key_value(&(kind as u8));
        let spaces = [Kind::Module, Kind::Component].into_iter().filter_map(space);
        let items = spaces.map(|(kind, items)| (*kind, items.clone())).collect();
        Rc::new(Self { items, ..Self::default() })
    }

    fn alias(&mut self, alias: ComponentAlias<'a>, outer: &[Rc<Self>]) -> Result<(), LoadError> {
        match alias {
            ComponentAlias::InstanceExport { kind: Kind::Type, .. } => {}
            ComponentAlias::InstanceExport { kind, instance_index, name } => {
                let item = match self.get(Kind::Instance, instance_index)? {
                    Item::Instance(items) => defined(items.get(name))?,
                    Item::Wasi(interface) => {
                        let unknown = || LoadError::UnknownImport(format!("{interface}#{name}"));
                        Item::Host(Import::Wasi(
                            wasi::function(interface, name).ok_or_else(unknown)?,
                        ))
                    }
                    _ => return Err(undefined_reference()),
                };
                self.add(kind, item);
            }
            ComponentAlias::CoreInstanceExport { kind, instance_index, name } => {
                let instance = defined(self.core_instances.get(instance_index as usize))?;
                self.add_core(kind, instance.get(name)?);
            }
            ComponentAlias::Outer { kind, count, index } => {
                let kind = match kind {
                    ComponentOuterAliasKind::CoreModule => Kind::Module,
                    ComponentOuterAliasKind::Component => Kind::Component,
                    _ => return Ok(()),
                };
                let scope = match count.checked_sub(1) {
                    None => &*self,
                    Some(levels_up) => {
                        outer.iter().nth_back(levels_up as usize).ok_or_else(undefined_reference)?
                    }
                };
                self.add(kind, scope.get(kind, index)?);
            }
        }
        Ok(())
    }

    fn options(&self, options: &[CanonicalOption]) -> Result<CanonicalOptions, LoadError> {
        let mut canonical = CanonicalOptions::default();
        let function = |index| self.get_core(ExternalKind::Func, index).map(Some);
        for option in options {
            match *option {
                CanonicalOption::UTF8 => canonical.encoding = Encoding::Utf8,
                CanonicalOption::UTF16 => canonical.encoding = Encoding::Utf16,
                CanonicalOption::CompactUTF16 => canonical.encoding = Encoding::Latin1OrUtf16,
                CanonicalOption::Memory(index) => {
                    canonical.memory = Some(self.get_core(ExternalKind::Memory, index)?);
                }
                CanonicalOption::Realloc(index) => canonical.realloc = function(index)?,
                CanonicalOption::PostReturn(index) => canonical.post_return = function(index)?,
                _ => return unsupported("asynchronous or garbage-collected calls"),
            }
        }
        Ok(canonical)
    }

    fn canonical(&mut self, function: CanonicalFunction) -> Result<(), LoadError> {
        match function {
            CanonicalFunction::Lift { core_func_index, options, .. } => {
                let function = self.get_core(ExternalKind::Func, core_func_index)?;
                let lifted = LiftedFunction { function, canonical: self.options(&options)? };
                self.add(Kind::Func, Item::LiftedFunction(lifted.into()));
            }
            CanonicalFunction::Lower { func_index, options } => {
                let Item::Host(import) = self.get(Kind::Func, func_index)? else {
                    return unsupported("calls between components composed into one");
                };
                let lowered = CoreItem::Host(import, self.options(&options)?.into());
                self.add_core(ExternalKind::Func, lowered);
            }
            // The guest cannot use `resource.new`, so every handle is one of WASI's, and those
            // stand for no state.
            CanonicalFunction::ResourceDrop { .. } => {
                let drop = CoreItem::Host(Import::Wasi(wasi::Function::Nothing), Box::default());
                self.add_core(ExternalKind::Func, drop);
            }
            _ => return unsupported("resources of its own, streams or tasks"),
        }
        Ok(())
    }
}

impl<'a> Wiring<'a> {
    pub(crate) fn new(component: &'a [u8]) -> Result<Self, LoadError> {
        let host = Import::ALL.into_iter().map(|(name, import)| (name, Item::Host(import)));
        let host = Item::Instance(Rc::new(host.collect()));
        let pool_host = Item::Instance(Rc::new([("flush", Item::Host(Import::Flush))].into()));
        let imports = HOST_NAMES.iter().map(|name| (&**name, host.clone()));
        let imports =
            imports.chain(POOL_HOST_NAMES.iter().map(|name| (&**name, pool_host.clone())));
        let mut wiring = Self::default();
        wiring.exports = wiring.component(component, &[], &imports.collect(), 0)?;
        Ok(wiring)
    }

    fn interface(&self, interface: &str) -> Option<&Items<'a>> {
        match names_of(interface).find_map(|name| self.exports.get(&*name))? {
            Item::Instance(functions) => Some(functions),
            _ => None,
        }
    }

    pub(crate) fn exports_interface(&self, interface: &str) -> bool {
        self.interface(interface).is_some()
    }

    /// Looks up a function of an exported interface.
    pub(crate) fn export(&self, interface: &str, name: &str) -> Result<LiftedFunction, LoadError> {
        match self.interface(interface).and_then(|functions| functions.get(name)) {
            Some(Item::LiftedFunction(lifted)) => Ok(LiftedFunction::clone(lifted)),
            _ => Err(undefined_reference()),
        }
    }

    fn count_instantiation(&mut self, depth: usize) -> Result<(), LoadError> {
        self.instantiation_count += 1;
        if self.instantiation_count > MAX_INSTANTIATIONS || depth > MAX_NESTING {
            return unsupported("too many nested instances");
        }
        Ok(())
    }

    fn core_instance(
        &mut self,
        spaces: &IndexSpaces<'a>,
        instance: wasmparser::Instance<'a>,
    ) -> Result<CoreInstance<'a>, LoadError> {
        match instance {
            wasmparser::Instance::Instantiate { module_index, args } => {
                self.count_instantiation(0)?;
                let Item::Module(bytes) = spaces.get(Kind::Module, module_index)? else {
                    return Err(undefined_reference());
                };
                let known = self.modules.iter().position(|known| std::ptr::eq(*known, bytes));
                let module = known.unwrap_or(self.modules.len());
                self.modules.extend(known.is_none().then_some(bytes));
                let arguments = args.iter().map(|argument| {
                    Ok((
                        argument.name,
                        defined(spaces.core_instances.get(argument.index as usize))?,
                    ))
                });
                let arguments = arguments.collect::<Result<_, LoadError>>()?;
                self.instantiations.push(Instantiation { module, arguments });
                Ok(CoreInstance::Instantiation(self.instantiations.len() - 1))
            }
            wasmparser::Instance::FromExports(exports) => {
                let items = exports
                    .iter()
                    .map(|export| Ok((export.name, spaces.get_core(export.kind, export.index)?)));
                Ok(CoreInstance::Items(Rc::new(items.collect::<Result<_, LoadError>>()?)))
            }
        }
    }

    fn instance(
        &mut self,
        spaces: &IndexSpaces<'a>,
        instance: ComponentInstance<'a>,
        depth: usize,
    ) -> Result<Items<'a>, LoadError> {
        match instance {
            ComponentInstance::Instantiate { component_index, args } => {
                let Item::Component(bytes, outer) = spaces.get(Kind::Component, component_index)?
                else {
                    return Err(undefined_reference());
                };
                let imports = spaces.named(
                    args.iter().map(|argument| (argument.name, argument.kind, argument.index)),
                )?;
                self.component(bytes, &outer, &imports, depth + 1)
            }
            ComponentInstance::FromExports(exports) => spaces
                .named(exports.iter().map(|export| (export.name.name, export.kind, export.index))),
        }
    }

    /// Works out what instantiating a component would do, without running anything, and returns the
    /// component's exports.
    fn component(
        &mut self,
        bytes: &'a [u8],
        outer: &[Rc<IndexSpaces<'a>>],
        imports: &Items<'a>,
        depth: usize,
    ) -> Result<Items<'a>, LoadError> {
        self.count_instantiation(depth)?;
        let mut spaces = IndexSpaces::default();
        let mut exports = Items::new();
        let nested_bytes = |range| bytes.get(range).ok_or_else(undefined_reference);
        for section in sections(bytes) {
            match section? {
                Payload::ModuleSection { unchecked_range, .. } => {
                    spaces.add(Kind::Module, Item::Module(nested_bytes(unchecked_range)?));
                }
                Payload::ComponentSection { unchecked_range, .. } => {
                    let outer = [outer, &[spaces.outer_scope()]].concat();
                    spaces.add(
                        Kind::Component,
                        Item::Component(nested_bytes(unchecked_range)?, outer),
                    );
                }
                Payload::ComponentImportSection(section) => {
                    for import in section {
                        let import = import?;
                        match (import.ty.kind(), imports.get(import.name.name)) {
                            (Kind::Type, _) => {}
                            (kind, Some(item)) => spaces.add(kind, item.clone()),
                            (kind, None) if depth == 0 && wasi::provides(import.name.name) => {
                                spaces.add(kind, Item::Wasi(import.name.name));
                            }
                            // This is the `types` interface, which has no functions.
                            (kind, None) => spaces.add(kind, Item::Instance(Rc::default())),
                        }
                    }
                }
                Payload::InstanceSection(section) => {
                    for instance in section {
                        let instance = self.core_instance(&spaces, instance?)?;
                        spaces.core_instances.push(instance);
                    }
                }
                Payload::ComponentInstanceSection(section) => {
                    for instance in section {
                        let items = self.instance(&spaces, instance?, depth)?;
                        spaces.add(Kind::Instance, Item::Instance(Rc::new(items)));
                    }
                }
                Payload::ComponentAliasSection(section) => {
                    section.into_iter().try_for_each(|alias| spaces.alias(alias?, outer))?;
                }
                Payload::ComponentCanonicalSection(section) => {
                    section.into_iter().try_for_each(|function| spaces.canonical(function?))?;
                }
                Payload::ComponentExportSection(section) => {
                    for export in section {
                        let export = export?;
                        if export.kind != Kind::Type {
                            let item = spaces.get(export.kind, export.index)?;
                            spaces.add(export.kind, item.clone());
                            exports.insert(export.name.name, item);
                        }
                    }
                }
                Payload::ComponentStartSection { .. } => {
                    return unsupported("a component-level start function");
                }
                _ => {}
            }
        }
        Ok(exports)
    }
}
