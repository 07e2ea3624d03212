use mcp_layer::protocol::{headers::ParamHeader, *};
use serde_json::{Value, json};
use std::collections::BTreeMap;

/// Compiles only while each struct has these fields, and can be read, written and compared.
macro_rules! fields {
    ($($name:ident { $($field:ident: $kind:ty),* })*) => {$(
        const _: fn(Value, $name) -> bool = |json, value| {
            $(let _: &$kind = &value.$field;)*
            json == json!(value) && serde_json::from_value::<$name>(json).unwrap() == value.clone()
        };
    )*};
}

fields! {
    CompleteParams {
        reference: Reference, argument: CompletionArgument, context: Option<CompletionContext>
    }
    CompletionArgument { name: String, value: String }
    CompletionContext { arguments: BTreeMap<String, String> }
    Completion { values: Vec<String>, total: Option<u64>, has_more: bool }
    Text { text: String, annotations: Option<Annotations>, meta: Option<JsonObject> }
    Media {
        data: String, mime_type: String, annotations: Option<Annotations>, meta: Option<JsonObject>
    }
    EmbeddedResource {
        resource: ResourceContents, annotations: Option<Annotations>, meta: Option<JsonObject>
    }
    Annotations { audience: Vec<Role>, priority: Option<f64>, last_modified: Option<String> }
    Icon { src: String, mime_type: Option<String>, sizes: Vec<String>, theme: Option<String> }
    ElicitParams {
        mode: Option<String>, message: String, requested_schema: Option<Value>, url: Option<String>,
        elicitation_id: Option<String>
    }
    ElicitResult { action: ElicitAction, content: Option<JsonObject> }
    InputRequired { input_requests: BTreeMap<String, InputRequest>, request_state: Option<String> }
    ListRootsResult { roots: Vec<Root> }
    Root { uri: String, name: Option<String> }
    ErrorObject { code: ErrorCode, message: String, data: Option<Value> }
    Implementation {
        name: String, version: String, title: Option<String>, description: Option<String>,
        website_url: Option<String>, icons: Vec<Icon>
    }
    ClientCapabilities {
        sampling: Option<SamplingCapability>, elicitation: Option<ElicitationCapability>,
        roots: Option<ListCapability>, extensions: BTreeMap<String, Value>,
        experimental: BTreeMap<String, Value>
    }
    SamplingCapability { tools: Option<JsonObject>, context: Option<JsonObject> }
    ElicitationCapability { form: Option<JsonObject>, url: Option<JsonObject> }
    ListCapability { list_changed: bool }
    ResourcesCapability { subscribe: bool, list_changed: bool }
    ServerCapabilities {
        tools: Option<ListCapability>, prompts: Option<ListCapability>,
        resources: Option<ResourcesCapability>, completions: Option<JsonObject>,
        logging: Option<JsonObject>, extensions: BTreeMap<String, Value>,
        experimental: BTreeMap<String, Value>
    }
    InitializeParams {
        protocol_version: String, capabilities: ClientCapabilities, client_info: Implementation
    }
    InitializeResult {
        protocol_version: String, capabilities: ServerCapabilities, server_info: Implementation,
        instructions: Option<String>
    }
    DiscoverResult {
        supported_versions: Vec<String>, capabilities: ServerCapabilities,
        instructions: Option<String>, meta: Option<JsonObject>
    }
    LogMessage { level: Level, logger: Option<String>, data: Value }
    Progress {
        progress_token: RequestId, progress: f64, total: Option<f64>, message: Option<String>
    }
    SubscriptionFilter {
        tools_list_changed: bool, prompts_list_changed: bool, resources_list_changed: bool,
        resource_subscriptions: Vec<String>, task_ids: Vec<String>
    }
    Prompt {
        name: String, title: Option<String>, description: Option<String>,
        arguments: Vec<PromptArgument>, icons: Vec<Icon>, meta: Option<JsonObject>
    }
    PromptArgument {
        name: String, title: Option<String>, description: Option<String>, required: bool
    }
    PromptMessage { role: Role, content: Content }
    GetPromptResult {
        description: Option<String>, messages: Vec<PromptMessage>, meta: Option<JsonObject>
    }
    Resource {
        uri: String, name: String, title: Option<String>, description: Option<String>,
        mime_type: Option<String>, size: Option<u64>, icons: Vec<Icon>,
        annotations: Option<Annotations>, meta: Option<JsonObject>
    }
    ResourceTemplate {
        uri_template: String, name: String, title: Option<String>, description: Option<String>,
        mime_type: Option<String>, icons: Vec<Icon>, annotations: Option<Annotations>,
        meta: Option<JsonObject>
    }
    ResourceContents {
        uri: String, mime_type: Option<String>, text: Option<String>, blob: Option<String>,
        meta: Option<JsonObject>
    }
    ReadResourceResult { contents: Vec<ResourceContents>, meta: Option<JsonObject> }
    SampleParams {
        messages: Vec<SamplingMessage>, max_tokens: u32, system_prompt: Option<String>,
        temperature: Option<f64>, stop_sequences: Vec<String>,
        model_preferences: Option<ModelPreferences>, metadata: Option<JsonObject>, tools: Vec<Tool>,
        tool_choice: Option<ToolChoice>
    }
    ModelPreferences {
        hints: Vec<ModelHint>, cost_priority: Option<f64>, speed_priority: Option<f64>,
        intelligence_priority: Option<f64>
    }
    ModelHint { name: Option<String> }
    SamplingMessage { role: Role, content: Vec<SamplingContent> }
    ToolUse { id: String, name: String, input: JsonObject, meta: Option<JsonObject> }
    ToolResult {
        tool_use_id: String, content: Vec<Content>, structured_content: Option<Value>,
        is_error: bool
    }
    SampleResult {
        role: Role, content: Vec<SamplingContent>, model: String, stop_reason: Option<String>
    }
    Task {
        task_id: String, status: TaskStatus, status_message: Option<String>, created_at: String,
        last_updated_at: String, ttl_ms: Option<u64>, poll_interval_ms: Option<u64>,
        input_requests: BTreeMap<String, InputRequest>, result: Option<Value>,
        error: Option<ErrorObject>
    }
    Tool {
        name: String, title: Option<String>, description: Option<String>, input_schema: Value,
        output_schema: Option<Value>, annotations: Option<ToolAnnotations>, icons: Vec<Icon>,
        meta: Option<JsonObject>
    }
    ToolAnnotations {
        title: Option<String>, read_only_hint: Option<bool>, destructive_hint: Option<bool>,
        idempotent_hint: Option<bool>, open_world_hint: Option<bool>
    }
    CallToolResult {
        content: Vec<Content>, structured_content: Option<Value>, is_error: bool,
        meta: Option<JsonObject>
    }
}

#[test]
fn content() {
    let blob = ResourceContents::blob("a://b", b"hi").with_mime_type("image/png");
    assert_eq!(blob.bytes(), Media::new(b"hi", "image/png").bytes());
    let blocks = [
        Content::text("a"),
        Content::image(b"", "image/png"),
        Content::audio(b"", "audio/wav"),
        Content::resource(ResourceContents::text("a://b", "")),
        Content::resource_link("a://b", "b"),
    ];
    assert!(matches!(
        blocks,
        [
            Content::Text(_),
            Content::Image(_),
            Content::Audio(_),
            Content::Resource(_),
            Content::ResourceLink(_)
        ]
    ));
    assert_eq!(Content::Text(Text::new("a")).as_text(), Some("a"));
    assert_eq!(
        CallToolResult::new(blocks).text(),
        CallToolResult::error("a").text()
    );
    assert_eq!(
        GetPromptResult::new([PromptMessage::assistant(String::new())]).messages[0].role,
        Role::Assistant
    );
}

#[test]
fn questions() {
    let mut reply = SampleResult::new("model", "hi");
    reply.content.push(SamplingContent::ToolUse(ToolUse::new(
        "1",
        "look",
        JsonObject::new(),
    )));
    let results = reply
        .tool_uses()
        .map(|call| SamplingContent::ToolResult(ToolResult::new(&call.id, [])));
    assert_eq!(
        SamplingMessage::new(Role::User, results).role,
        SamplingMessage::user("hi").role
    );
    assert!(matches!(
        SamplingMessage::from(reply).content[0],
        SamplingContent::Text(_) | SamplingContent::Image(_) | SamplingContent::Audio(_)
    ));
    assert_ne!(ToolChoice::Required, ToolChoice::None);

    let answers = [
        ElicitResult::accept(json!({})),
        ElicitResult::decline(),
        ElicitResult::cancel(),
    ];
    assert_eq!(
        answers.map(|answer| answer.action),
        [
            ElicitAction::Accept,
            ElicitAction::Decline,
            ElicitAction::Cancel
        ]
    );
    let questions = [
        InputRequest::Sample(SampleParams::default()),
        InputRequest::Elicit(ElicitParams::form("a", json!({}))),
        InputRequest::Elicit(ElicitParams::url("a", "b")),
        InputRequest::ListRoots {},
    ];
    assert_eq!(json!(questions)[3]["method"], method::LIST_ROOTS);
    assert_eq!(ListRootsResult::new([Root::new("file:///")]).roots.len(), 1);

    let none = ClientCapabilities::default();
    let abilities = [
        none.supports_sampling(),
        none.supports_sampling_tools(),
        none.supports_form_elicitation(),
        none.supports_url_elicitation(),
        none.supports_tasks(),
    ];
    assert_eq!(abilities, [false; 5]);
}

#[test]
fn notifications() {
    for change in [
        Change::Tools,
        Change::Prompts,
        Change::Resources,
        Change::Resource("a://b".into()),
    ] {
        assert!(!SubscriptionFilter::default().matches(&change));
        assert_eq!(
            Change::from_notification(change.method(), change.uri()),
            Some(change)
        );
    }
    assert!(
        [
            Level::Debug,
            Level::Info,
            Level::Notice,
            Level::Warning,
            Level::Error,
            Level::Critical,
            Level::Alert,
            Level::Emergency
        ]
        .is_sorted()
    );
    assert_eq!(
        LogMessage::new(Level::Info, "a").data,
        Progress::new(RequestId::from("a"), 1.0)
            .progress_token
            .as_str()
            .unwrap()
    );
    let statuses = [
        TaskStatus::Working,
        TaskStatus::InputRequired,
        TaskStatus::Completed,
        TaskStatus::Failed,
        TaskStatus::Cancelled,
    ];
    assert_eq!(
        statuses.map(TaskStatus::is_terminal),
        [false, false, true, true, true]
    );
}

#[test]
fn headers_and_versions() {
    let schema = json!({ "properties": { "zone": { "type": "integer", "x-mcp-header": "Zone" } } });
    let mirrors: Result<Vec<ParamHeader>, headers::InvalidParamHeader> =
        ParamHeader::all_in(&schema);
    let (mirror, arguments) = (&mirrors.unwrap()[0], json!({ "zone": 4 }));
    assert_eq!(
        (
            mirror.name(),
            mirror.argument(&arguments),
            mirror.text(&arguments)
        ),
        ("mcp-param-zone", Some(&json!(4)), Some("4".into()))
    );
    assert!(mirror.can_mirror(&arguments));
    assert_eq!(
        headers::decode_value(headers::encode_value("é").as_bytes()).unwrap(),
        "é"
    );
    assert_eq!(headers::name_parameter(method::READ_RESOURCE), Some("uri"));

    let oldest = ProtocolVersion::V2025_03_26;
    assert_eq!(oldest.as_str().parse(), Ok::<_, UnknownVersion>(oldest));
}

const _: fn(String) -> Reference = |uri| Reference::Resource { uri };

const _: &[ErrorCode] = &[
    ErrorCode::PARSE_ERROR,
    ErrorCode::INVALID_REQUEST,
    ErrorCode::METHOD_NOT_FOUND,
    ErrorCode::INVALID_PARAMS,
    ErrorCode::INTERNAL_ERROR,
    ErrorCode::RESOURCE_NOT_FOUND,
    ErrorCode::HEADER_MISMATCH,
    ErrorCode::MISSING_CAPABILITY,
    ErrorCode::UNSUPPORTED_VERSION,
];

const _: &[&str] = &[
    TASKS_EXTENSION,
    headers::SESSION_ID,
    headers::PROTOCOL_VERSION,
    headers::METHOD,
    headers::NAME,
    headers::LAST_EVENT_ID,
    meta::PROGRESS_TOKEN,
    meta::PROTOCOL_VERSION,
    meta::CLIENT_INFO,
    meta::CLIENT_CAPABILITIES,
    meta::LOG_LEVEL,
    meta::SERVER_INFO,
    meta::SUBSCRIPTION_ID,
    method::INITIALIZE,
    method::INITIALIZED,
    method::DISCOVER,
    method::PING,
    method::CANCELLED,
    method::PROGRESS,
    method::LOG,
    method::SET_LEVEL,
    method::LIST_TOOLS,
    method::CALL_TOOL,
    method::TOOLS_CHANGED,
    method::LIST_PROMPTS,
    method::GET_PROMPT,
    method::PROMPTS_CHANGED,
    method::LIST_RESOURCES,
    method::LIST_RESOURCE_TEMPLATES,
    method::READ_RESOURCE,
    method::SUBSCRIBE,
    method::UNSUBSCRIBE,
    method::RESOURCES_CHANGED,
    method::RESOURCE_UPDATED,
    method::COMPLETE,
    method::LISTEN,
    method::LISTEN_ACKNOWLEDGED,
    method::SAMPLE,
    method::ELICIT,
    method::LIST_ROOTS,
    method::GET_TASK,
    method::UPDATE_TASK,
    method::CANCEL_TASK,
    method::TASK_STATUS,
];
