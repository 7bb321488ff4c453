//! Flattens a valid component into the core modules to instantiate, and what each is given.
//!
//! This follows the component's index spaces section by section, as an instantiation would.
//! Types need no following, since the component has been checked against the world.

use std::collections::HashMap;
use std::rc::Rc;

use wasmparser::{
    CanonicalFunction, CanonicalOption, ComponentAlias, ComponentExternalKind as Kind,
    ComponentInstance, ComponentOuterAliasKind, ExternalKind, Payload,
};

use crate::abi::Encoding;
use crate::imports::Import;
use crate::world::{HOST, MODEL, sections};
use crate::{LoadError, wasi};

/// Nesting lets a small file ask for very many instances.
const MAX_INSTANTIATIONS: usize = 1000;
const MAX_NESTING: usize = 16;

/// A function, table, memory, global or tag.
#[derive(Clone)]
pub(crate) enum CoreItem {
    /// An export of the instance that an earlier step makes.
    Export {
        step: usize,
        name: String,
    },
    Host(Import, Box<Canonical>),
}

/// How a function's values cross the wall.
#[derive(Clone, Default)]
pub(crate) struct Canonical {
    pub(crate) memory: Option<CoreItem>,
    pub(crate) realloc: Option<CoreItem>,
    pub(crate) post_return: Option<CoreItem>,
    pub(crate) encoding: Encoding,
}

/// A core function that the component exports.
#[derive(Clone)]
pub(crate) struct Lifted {
    pub(crate) function: CoreItem,
    pub(crate) canonical: Canonical,
}

#[derive(Clone)]
enum CoreInstance<'a> {
    Step(usize),
    Items(Rc<HashMap<&'a str, CoreItem>>),
}

impl CoreInstance<'_> {
    fn get(&self, name: &str) -> Result<CoreItem, LoadError> {
        match self {
            Self::Step(step) => Ok(CoreItem::Export { step: *step, name: name.into() }),
            Self::Items(items) => found(items.get(name)),
        }
    }
}

/// One core instantiation.
pub(crate) struct Step<'a> {
    /// A place in [`Wiring::modules`].
    pub(crate) module: usize,
    arguments: HashMap<&'a str, CoreInstance<'a>>,
}

impl Step<'_> {
    pub(crate) fn import(&self, module: &str, name: &str) -> Result<CoreItem, LoadError> {
        found(self.arguments.get(module))?.get(name)
    }
}

#[derive(Default)]
pub(crate) struct Wiring<'a> {
    pub(crate) modules: Vec<&'a [u8]>,
    pub(crate) steps: Vec<Step<'a>>,
    exports: Items<'a>,
    instantiations: usize,
}

type Items<'a> = HashMap<&'a str, Item<'a>>;

#[derive(Clone)]
enum Item<'a> {
    Module(&'a [u8]),
    /// With the modules and components of each scope around its definition, innermost last.
    Component(&'a [u8], Vec<Rc<Spaces<'a>>>),
    Instance(Rc<Items<'a>>),
    /// An interface of WASI, by the name that it is imported under.
    Wasi(&'a str),
    Host(Import),
    Lifted(Box<Lifted>),
}

/// The index spaces of one component instance.
#[derive(Default)]
struct Spaces<'a> {
    items: HashMap<u8, Vec<Item<'a>>>,
    core_items: HashMap<u8, Vec<CoreItem>>,
    core_instances: Vec<CoreInstance<'a>>,
}

fn found<T: Clone>(item: Option<&T>) -> Result<T, LoadError> {
    item.cloned().ok_or_else(dangling)
}

fn dangling() -> LoadError {
    LoadError::Malformed("it refers to something that it does not define".into())
}

fn unsupported<T>(what: &str) -> Result<T, LoadError> {
    Err(LoadError::Unsupported(what.into()))
}

impl<'a> Spaces<'a> {
    fn get(&self, kind: Kind, index: u32) -> Result<Item<'a>, LoadError> {
        found(self.items.get(&(kind as u8)).and_then(|space| space.get(index as usize)))
    }

    fn add(&mut self, kind: Kind, item: Item<'a>) {
        self.items.entry(kind as u8).or_default().push(item);
    }

    fn get_core(&self, kind: ExternalKind, index: u32) -> Result<CoreItem, LoadError> {
        found(self.core_items.get(&(kind as u8)).and_then(|space| space.get(index as usize)))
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

    /// What a component defined here can reach by an outer alias.
    fn closure(&self) -> Rc<Self> {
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
                    Item::Instance(items) => found(items.get(name))?,
                    Item::Wasi(interface) => {
                        let unknown = || LoadError::UnknownImport(format!("{interface}#{name}"));
                        Item::Host(Import::Wasi(
                            wasi::function(interface, name).ok_or_else(unknown)?,
                        ))
                    }
                    _ => return Err(dangling()),
                };
                self.add(kind, item);
            }
            ComponentAlias::CoreInstanceExport { kind, instance_index, name } => {
                let instance = found(self.core_instances.get(instance_index as usize))?;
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
                    Some(up) => outer.iter().nth_back(up as usize).ok_or_else(dangling)?,
                };
                self.add(kind, scope.get(kind, index)?);
            }
        }
        Ok(())
    }

    fn options(&self, options: &[CanonicalOption]) -> Result<Canonical, LoadError> {
        let mut canonical = Canonical::default();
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
                let lifted = Lifted { function, canonical: self.options(&options)? };
                self.add(Kind::Func, Item::Lifted(lifted.into()));
            }
            CanonicalFunction::Lower { func_index, options } => {
                let Item::Host(import) = self.get(Kind::Func, func_index)? else {
                    return unsupported("calls between components composed into one");
                };
                let lowered = CoreItem::Host(import, self.options(&options)?.into());
                self.add_core(ExternalKind::Func, lowered);
            }
            // With no `resource.new`, each handle is one of WASI's, which stands for no state.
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
        let imports = HashMap::from([(HOST, Item::Instance(Rc::new(host.collect())))]);
        let mut wiring = Self::default();
        let Item::Instance(model) =
            found(wiring.component(component, &[], &imports, 0)?.get(MODEL))?
        else {
            return Err(dangling());
        };
        wiring.exports = Rc::unwrap_or_clone(model);
        Ok(wiring)
    }

    /// A function of the `model` interface.
    pub(crate) fn export(&self, name: &str) -> Result<Lifted, LoadError> {
        match self.exports.get(name) {
            Some(Item::Lifted(lifted)) => Ok(Lifted::clone(lifted)),
            _ => Err(dangling()),
        }
    }

    fn count_instantiation(&mut self, depth: usize) -> Result<(), LoadError> {
        self.instantiations += 1;
        if self.instantiations > MAX_INSTANTIATIONS || depth > MAX_NESTING {
            return unsupported("too many nested instances");
        }
        Ok(())
    }

    fn core_instance(
        &mut self,
        spaces: &Spaces<'a>,
        instance: wasmparser::Instance<'a>,
    ) -> Result<CoreInstance<'a>, LoadError> {
        match instance {
            wasmparser::Instance::Instantiate { module_index, args } => {
                self.count_instantiation(0)?;
                let Item::Module(bytes) = spaces.get(Kind::Module, module_index)? else {
                    return Err(dangling());
                };
                let known = self.modules.iter().position(|known| std::ptr::eq(*known, bytes));
                let module = known.unwrap_or(self.modules.len());
                self.modules.extend(known.is_none().then_some(bytes));
                let arguments = args.iter().map(|argument| {
                    Ok((argument.name, found(spaces.core_instances.get(argument.index as usize))?))
                });
                let arguments = arguments.collect::<Result<_, LoadError>>()?;
                self.steps.push(Step { module, arguments });
                Ok(CoreInstance::Step(self.steps.len() - 1))
            }
            wasmparser::Instance::FromExports(exports) => {
                let items = exports.iter().map(|e| Ok((e.name, spaces.get_core(e.kind, e.index)?)));
                Ok(CoreInstance::Items(Rc::new(items.collect::<Result<_, LoadError>>()?)))
            }
        }
    }

    fn instance(
        &mut self,
        spaces: &Spaces<'a>,
        instance: ComponentInstance<'a>,
        depth: usize,
    ) -> Result<Items<'a>, LoadError> {
        match instance {
            ComponentInstance::Instantiate { component_index, args } => {
                let Item::Component(bytes, outer) = spaces.get(Kind::Component, component_index)?
                else {
                    return Err(dangling());
                };
                let imports = spaces.named(args.iter().map(|a| (a.name, a.kind, a.index)))?;
                self.component(bytes, &outer, &imports, depth + 1)
            }
            ComponentInstance::FromExports(exports) => {
                spaces.named(exports.iter().map(|e| (e.name.name, e.kind, e.index)))
            }
        }
    }

    /// Instantiates a component on paper, and gives its exports.
    fn component(
        &mut self,
        bytes: &'a [u8],
        outer: &[Rc<Spaces<'a>>],
        imports: &Items<'a>,
        depth: usize,
    ) -> Result<Items<'a>, LoadError> {
        self.count_instantiation(depth)?;
        let (mut spaces, mut exports) = (Spaces::default(), Items::new());
        let part = |range| bytes.get(range).ok_or_else(dangling);
        for section in sections(bytes) {
            match section? {
                Payload::ModuleSection { unchecked_range, .. } => {
                    spaces.add(Kind::Module, Item::Module(part(unchecked_range)?));
                }
                Payload::ComponentSection { unchecked_range, .. } => {
                    let outer = [outer, &[spaces.closure()]].concat();
                    spaces.add(Kind::Component, Item::Component(part(unchecked_range)?, outer));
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
                            // The `types` interface, which has no functions.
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
