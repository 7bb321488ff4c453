//! Checks the hand-written layouts against those that `wit_parser` computes from the WIT.

use wit_parser::{Field, Int, Resolve, SizeAlign, Type, TypeDefKind};

use super::*;

struct Wit {
    resolve: Resolve,
    sizes: SizeAlign,
}

impl Wit {
    fn new() -> Self {
        let mut resolve = Resolve::new();
        resolve.push_str("federate.wit", hermis_files::FEDERATE_WIT).unwrap();
        let mut sizes = SizeAlign::default();
        sizes.fill(&resolve);
        Self { resolve, sizes }
    }

    fn named(&self, name: &str) -> Type {
        let mut interfaces = self.resolve.interfaces.iter();
        Type::Id(*interfaces.find_map(|(_, interface)| interface.types.get(name)).expect(name))
    }

    fn result_of(&self, function: &str) -> Type {
        let mut interfaces = self.resolve.interfaces.iter();
        interfaces
            .find_map(|(_, interface)| interface.functions.get(function)?.result)
            .expect(function)
    }

    /// The definition of a type, after following any aliases.
    fn definition(&self, ty: Type) -> &TypeDefKind {
        let Type::Id(id) = ty else { panic!("{ty:?} has no definition") };
        match &self.resolve.types[id].kind {
            TypeDefKind::Type(original) => self.definition(*original),
            kind => kind,
        }
    }

    fn fields(&self, record: &str) -> &[Field] {
        let TypeDefKind::Record(definition) = self.definition(self.named(record)) else {
            panic!("`{record}` is not a record")
        };
        &definition.fields
    }

    fn field_type(&self, record: &str, name: &str) -> Type {
        self.fields(record).iter().find(|field| field.name == name).expect(name).ty
    }

    fn item_type(&self, ty: Type) -> Type {
        let TypeDefKind::List(item) = self.definition(ty) else { panic!("{ty:?} is not a list") };
        *item
    }

    fn size(&self, ty: Type) -> usize {
        self.sizes.size(&ty).size_wasm32()
    }

    fn align(&self, ty: Type) -> usize {
        self.sizes.align(&ty).align_wasm32()
    }

    fn offsets(&self, types: &[Type]) -> Vec<usize> {
        self.sizes.field_offsets(types).iter().map(|(offset, _)| offset.size_wasm32()).collect()
    }

    /// The offset of the payload in an option, a result or a variant.
    fn payload_offset(&self, ty: Type) -> usize {
        let payloads = match self.definition(ty) {
            TypeDefKind::Option(value) => vec![Some(value)],
            TypeDefKind::Result(result) => vec![result.ok.as_ref(), result.err.as_ref()],
            TypeDefKind::Variant(variant) => {
                variant.cases.iter().map(|case| case.ty.as_ref()).collect()
            }
            other => panic!("{other:?} has no payload"),
        };
        self.sizes.payload_offset(Int::U8, payloads).size_wasm32()
    }

    /// Checks the offset of every field of a record, apart from the `attributes` that the host does
    /// not read.
    #[track_caller]
    fn check_fields(&self, record: &str, expected: &[(&str, usize)]) {
        let fields = self.fields(record);
        let offsets = self.offsets(&Vec::from_iter(fields.iter().map(|field| field.ty)));
        let names = fields.iter().map(|field| field.name.as_str());
        let actual = Vec::from_iter(names.zip(offsets).filter(|(name, _)| *name != "attributes"));
        assert_eq!(actual, expected, "the fields of `{record}`");
    }

    /// Checks the tag of every case of a variant or an enum.
    #[track_caller]
    fn check_tags(&self, name: &str, expected: &[(&str, u32)]) {
        let cases: Vec<&str> = match self.definition(self.named(name)) {
            TypeDefKind::Variant(variant) => {
                variant.cases.iter().map(|case| case.name.as_str()).collect()
            }
            TypeDefKind::Enum(definition) => {
                definition.cases.iter().map(|case| case.name.as_str()).collect()
            }
            other => panic!("{other:?} has no cases"),
        };
        let actual = Vec::from_iter(cases.into_iter().zip(0u32..));
        assert_eq!(actual, expected, "the cases of `{name}`");
    }
}

#[test]
fn sizes_match_the_wit() {
    let wit = Wit::new();
    for (name, size) in [
        ("descriptor", descriptor::SIZE),
        ("shape", shape::SIZE),
        ("case", case::SIZE),
        ("field", field::SIZE),
        ("entity-class", entity_class::SIZE),
        ("port", port::SIZE),
        ("measure", measure::SIZE),
        ("reading", reading::SIZE),
    ] {
        assert_eq!(wit.size(wit.named(name)), size as usize, "the size of `{name}`");
    }
    for (function, size) in [
        ("describe", descriptor::SIZE),
        ("start", start_result::SIZE),
        ("advance", ADVANCE_RESULT_SIZE),
        ("measures", list::SIZE),
    ] {
        assert_eq!(wit.size(wit.result_of(function)), size as usize, "the result of `{function}`");
    }
    for name in ["needs", "gives"] {
        let class = wit.item_type(wit.field_type("port", name));
        assert_eq!(wit.size(class), CLASS_INDEX_SIZE as usize);
    }
    // The canonical ABI stores a string or a list as two `u32`s.
    assert_eq!(wit.size(Type::String), list::SIZE as usize);
    assert_eq!(wit.offsets(&[Type::U32, Type::U32]), [list::ADDRESS, list::LENGTH]);
}

#[test]
fn the_offsets_in_a_descriptor_match_the_wit() {
    let wit = Wit::new();
    wit.check_fields(
        "descriptor",
        &[
            ("model-type", descriptor::MODEL_TYPE),
            ("doc", descriptor::DOC),
            ("shapes", descriptor::SHAPES),
            ("classes", descriptor::CLASSES),
            ("ports", descriptor::PORTS),
            ("parameters", descriptor::PARAMETERS),
            ("measures", descriptor::MEASURES),
        ],
    );
    wit.check_fields(
        "case",
        &[("name", case::NAME), ("doc", case::DOC), ("fields", case::FIELDS), ("bare", case::BARE)],
    );
    wit.check_fields("bound", &[("value", bound::VALUE), ("inclusive", bound::INCLUSIVE)]);
    wit.check_fields(
        "field",
        &[
            ("name", field::NAME),
            ("doc", field::DOC),
            ("shape", field::SHAPE),
            ("default", field::DEFAULT),
            ("minimum", field::MINIMUM),
            ("maximum", field::MAXIMUM),
        ],
    );
    wit.check_fields(
        "entity-class",
        &[
            ("name", entity_class::NAME),
            ("doc", entity_class::DOC),
            ("parent", entity_class::PARENT),
            ("fields", entity_class::FIELDS),
        ],
    );
    wit.check_fields(
        "port",
        &[
            ("name", port::NAME),
            ("doc", port::DOC),
            ("partner", port::PARTNER),
            ("needs", port::NEEDS),
            ("gives", port::GIVES),
            ("min-peers", port::MIN_PEERS),
            ("max-peers", port::MAX_PEERS),
            ("batched", port::BATCHED),
        ],
    );
    wit.check_fields(
        "measure",
        &[("name", measure::NAME), ("doc", measure::DOC), ("unit", measure::UNIT)],
    );
    assert_eq!(wit.payload_offset(wit.named("shape")), shape::PAYLOAD);
}

#[test]
fn the_offsets_in_options_match_the_wit() {
    let wit = Wit::new();
    for (record, name, offset) in [
        ("entity-class", "parent", option::U32_VALUE),
        ("port", "max-peers", option::U32_VALUE),
        ("peer-run", "first", option::U32_VALUE),
        ("field", "default", option::STRING_VALUE),
        ("field", "minimum", option::BOUND_VALUE),
        ("field", "maximum", option::BOUND_VALUE),
    ] {
        assert_eq!(wit.payload_offset(wit.field_type(record, name)), offset, "`{record}.{name}`");
    }
    assert_eq!(wit.payload_offset(wit.result_of("advance")), option::INSTANT_VALUE);
}

#[test]
fn the_set_up_matches_the_wit() {
    let wit = Wit::new();
    // `guest::start::call` passes the fields of the set-up as arguments, in this order.
    let names = Vec::from_iter(wit.fields("setup").iter().map(|field| field.name.as_str()));
    assert_eq!(
        names,
        ["name", "key", "warm-up", "start-date", "parameters", "peers", "series", "attributes"]
    );

    let run = wit.item_type(wit.field_type("setup", "peers"));
    assert_eq!(wit.size(run), peer_run::SIZE);
    assert_eq!(wit.align(run), peer_run::ALIGN as usize);
    wit.check_fields(
        "peer-run",
        &[
            ("port", peer_run::PORT),
            ("name", peer_run::NAME),
            ("first", peer_run::FIRST),
            ("count", peer_run::COUNT),
        ],
    );

    let pair = wit.item_type(wit.field_type("setup", "attributes"));
    assert_eq!(wit.size(pair), attribute::SIZE);
    assert_eq!(wit.align(pair), attribute::ALIGN as usize);
    let TypeDefKind::Tuple(pair) = wit.definition(pair) else { panic!("an attribute is a tuple") };
    assert_eq!(wit.offsets(&pair.types), [attribute::KEY, attribute::VALUE]);
}

#[test]
fn the_offsets_in_results_and_readings_match_the_wit() {
    let wit = Wit::new();
    wit.check_fields("instant", &[("time", instant::TIME), ("step", instant::STEP)]);
    assert_eq!(instant::STEP + wit.size(wit.field_type("instant", "step")), instant::END);
    assert_eq!(wit.payload_offset(wit.result_of("start")), start_result::PAYLOAD);
    wit.check_fields("refusal", &[("parameter", refusal::PARAMETER), ("reason", refusal::REASON)]);
    wit.check_fields(
        "reading",
        &[("measure", reading::MEASURE), ("label", reading::LABEL), ("value", reading::VALUE)],
    );
}

#[test]
fn tags_match_the_wit() {
    let wit = Wit::new();
    let shapes = [
        ("boolean", shape::BOOLEAN),
        ("unsigned", shape::UNSIGNED),
        ("signed", shape::SIGNED),
        ("number", shape::NUMBER),
        ("text", shape::TEXT),
        ("duration", shape::DURATION),
        ("rate", shape::RATE),
        ("optional", shape::OPTIONAL),
        ("sequence", shape::SEQUENCE),
        ("table", shape::TABLE),
        ("group", shape::GROUP),
        ("choice", shape::CHOICE),
    ];
    wit.check_tags("shape", &shapes.map(|(name, tag)| (name, u32::from(tag))));
    let units = [
        ("number", unit::NUMBER),
        ("duration", unit::DURATION),
        ("rate", unit::RATE),
        ("squared-duration", unit::SQUARED_DURATION),
    ];
    wit.check_tags("unit", &units.map(|(name, tag)| (name, u32::from(tag))));
    wit.check_tags(
        "level",
        &[("debug", level::DEBUG), ("info", level::INFO), ("warning", level::WARNING)],
    );
}
