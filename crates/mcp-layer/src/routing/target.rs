//! From a request to the call that serves it.

use super::{
    Completing, Registry, TaskMode, adapt, complete,
    list::Page,
    prompt::{self, PromptEntry},
    resource::ResourceEntry,
    tool_entry::ToolEntry,
};
use crate::{
    ProtocolError, RequestContext,
    auth::{Caller, Needs},
    call::{Call, CallInfo, Outcome},
    handler::{Bound, HandlerResponse, Invocation},
    message::{Params, Reply, Request},
    protocol::{
        CompleteParams, JsonObject, ProtocolVersion, Reference, Resource, headers::ParamHeader,
        method,
    },
    schema::Input,
    telemetry::Observation,
    util::json,
};
use bytes::Bytes;
use http::request::Parts;
use serde::de::IgnoredAny;
use serde_json::Value;
use std::{borrow::Cow, collections::BTreeMap, ops::RangeBounds, sync::Arc};

const NO_ARGUMENTS: Bytes = Bytes::from_static(b"{}");

/// What serves a request. Finding it runs no handler, so a transport can check it first.
pub(crate) struct Target(Kind);

enum Kind {
    Ready(Reply),
    Tool(Arc<ToolEntry>, Bytes),
    Prompt(Arc<PromptEntry>, Bytes),
    Resource(Arc<ResourceEntry>),
    Completion {
        handler: Option<Bound>,
        needs: Needs,
        params: Box<CompleteParams>,
    },
    /// `resources/list`, where handlers add to the list.
    Listing {
        registry: Arc<Registry>,
        handlers: Vec<Bound>,
        page: Page,
    },
}

fn unknown(kind: &str, name: &str) -> ProtocolError {
    ProtocolError::invalid_params(format!("there is no {kind} {}", json::quote(name)))
}

fn arguments(params: &Params, convert: bool) -> Result<Bytes, ProtocolError> {
    let arguments = params.arguments.clone().unwrap_or(NO_ARGUMENTS);
    if json::is_object(&arguments) {
        return Ok(arguments);
    }
    (serde_json::from_slice::<String>(&arguments).ok())
        .filter(|text| {
            convert
                && json::is_object(text.as_bytes())
                && serde_json::from_str::<IgnoredAny>(text).is_ok()
        })
        .map(Bytes::from)
        .ok_or_else(|| ProtocolError::invalid_params("`params.arguments` must be an object"))
}

impl Registry {
    /// Finds what serves a request that means the same in every era.
    pub(crate) fn resolve(
        self: &Arc<Self>,
        request: &Request,
        version: ProtocolVersion,
        caller: Option<&Caller>,
        page_size: usize,
        convert: bool,
    ) -> Result<Target, ProtocolError> {
        let params = &request.params;
        let page = || Page::requested(params, page_size);
        // Some hosts ask for every list as a session starts, and give up at an error.
        let lists = |is_offered| is_offered || !version.is_stateless();
        Ok(Target(match &*request.method {
            method::CALL_TOOL if self.has_tools() => {
                let name = params.required_name("name")?;
                Kind::Tool(
                    self.tools()
                        .find(name, caller)
                        .ok_or_else(|| unknown("tool", name))?,
                    arguments(params, convert)?,
                )
            }
            method::GET_PROMPT if self.has_prompts() => {
                let name = params.required_name("name")?;
                Kind::Prompt(
                    self.prompts
                        .find(name, caller)
                        .ok_or_else(|| unknown("prompt", name))?,
                    arguments(params, convert)?,
                )
            }
            method::READ_RESOURCE if self.has_resources() => {
                Kind::Resource(self.resource(params.required_name("uri")?, caller)?)
            }
            method::COMPLETE if self.has_completions => self.completion(params.typed()?, caller)?,
            method::LIST_TOOLS if lists(self.has_tools()) => {
                Kind::Ready(self.list("tools", &self.tools(), &page()?, version, caller))
            }
            method::LIST_PROMPTS if lists(self.has_prompts()) => {
                Kind::Ready(self.list("prompts", &self.prompts, &page()?, version, caller))
            }
            method::LIST_RESOURCE_TEMPLATES if lists(self.has_resources()) => {
                Kind::Ready(self.list(
                    "resourceTemplates",
                    &self.templates,
                    &page()?,
                    version,
                    caller,
                ))
            }
            method::LIST_RESOURCES if lists(self.has_resources()) => {
                let handlers = self
                    .listing
                    .iter()
                    .filter(|entry| entry.access.admits(caller))
                    .filter_map(|entry| entry.listing.clone())
                    .collect();
                Kind::Listing {
                    registry: self.clone(),
                    handlers,
                    page: page()?,
                }
            }
            _ => return Err(request.method_not_found()),
        }))
    }

    fn completion(
        &self,
        params: CompleteParams,
        caller: Option<&Caller>,
    ) -> Result<Kind, ProtocolError> {
        let argument = &params.argument.name;
        let (handler, needs) = match &params.reference {
            Reference::Prompt { name } => {
                let prompt = self
                    .prompts
                    .find(name, caller)
                    .ok_or_else(|| unknown("prompt", name))?;
                (
                    prompt.completers.get(argument).cloned(),
                    prompt.access.needs.clone(),
                )
            }
            Reference::Resource { uri } => {
                let found = self
                    .templates
                    .find(uri, caller)
                    .or_else(|| self.resources.find(uri, caller));
                let template = found.ok_or_else(|| unknown("resource template", uri))?;
                (
                    template.completers.get(argument).cloned(),
                    template.access.needs.clone(),
                )
            }
            _ => {
                return Err(ProtocolError::invalid_params(
                    "`params.ref` is of a kind that cannot be completed",
                ));
            }
        };
        Ok(Kind::Completion {
            handler,
            needs,
            params: Box::new(params),
        })
    }

    async fn list_resources(
        &self,
        handlers: Vec<Bound>,
        page: Page,
        parts: Box<Parts>,
        context: RequestContext,
    ) -> Outcome {
        let version = context.protocol_version();
        let caller = parts.extensions.get::<Caller>();
        // Only this page is kept and serialised, however much the handlers list.
        let mut listed: BTreeMap<String, Resource> = BTreeMap::new();
        let mut meta = JsonObject::new();
        for handler in handlers {
            let mut answer =
                run(&handler, parts.clone(), &context, None, NO_ARGUMENTS, false).await;
            if let Err(error) = answer.require_success() {
                return answer.into_outcome(|_| Err(error));
            }
            meta.extend(answer.take_meta());
            for resource in answer.take::<Vec<Resource>>().unwrap_or_default() {
                if RangeBounds::<str>::contains(&page.range(), &*resource.uri)
                    && !self.resources.contains_key(&resource.uri)
                {
                    listed.insert(resource.uri.clone(), resource);
                    if listed.len() > page.most_needed() {
                        listed.pop_last();
                    }
                }
            }
        }
        let serialise = |(uri, resource)| {
            (
                uri,
                Cow::Owned(json::to_bytes(&adapt::definition(resource, version)).into()),
            )
        };
        let fixed = (self.resources.range::<str, _>(page.range()))
            .filter(|(_, entry)| entry.access.shows(caller))
            .map(|(uri, entry)| (uri, Cow::Borrowed(entry.listed.json(version))));
        let entries: BTreeMap<_, _> = listed
            .iter()
            .map(serialise)
            .chain(fixed.take(page.most_needed()))
            .collect();
        let reply = page.reply(
            "resources",
            entries.iter().map(|(uri, json)| (*uri, &json[..])),
        );
        let personal = self.resources.is_personal() || !self.listing.is_empty();
        let policy = self.cache().private_if(personal);
        Ok(reply.with_meta(meta).cached(policy)).into()
    }
}

fn run(
    handler: &Bound,
    mut parts: Box<Parts>,
    context: &RequestContext,
    input: Option<&Arc<Input>>,
    arguments: Bytes,
    convert: bool,
) -> impl Future<Output = HandlerResponse> {
    parts.extensions.insert(context.clone());
    let input = input.cloned().unwrap_or_else(|| Arc::new(Input::none()));
    let invocation = Invocation {
        parts,
        arguments,
        input,
        convert,
        context: context.clone(),
    };
    HandlerResponse::of(move || handler(invocation), context.max_answer_bytes())
}

impl Target {
    pub(crate) fn needs(&self) -> &Needs {
        match &self.0 {
            Kind::Tool(tool, _) => &tool.access.needs,
            Kind::Prompt(prompt, _) => &prompt.access.needs,
            Kind::Resource(resource) => &resource.access.needs,
            Kind::Completion { needs, .. } => needs,
            Kind::Ready(_) | Kind::Listing { .. } => Needs::NOTHING,
        }
    }

    /// The headers that mirror arguments, and the arguments as the handler will read them.
    pub(crate) async fn mirrored(&self, convert: bool) -> Option<(&[ParamHeader], Value)> {
        match &self.0 {
            Kind::Tool(tool, arguments) if !tool.param_headers.is_empty() => {
                let arguments = Box::pin(tool.input.outline(arguments, convert)).await;
                Some((&tool.param_headers, arguments.unwrap_or_default()))
            }
            _ => None,
        }
    }

    pub(crate) fn task_mode(&self) -> Option<TaskMode> {
        match &self.0 {
            Kind::Tool(tool, _) => tool.task,
            _ => None,
        }
    }

    pub(crate) fn is_durable(&self) -> bool {
        matches!(&self.0, Kind::Tool(tool, _) if tool.is_durable)
    }

    pub(crate) fn requires_task(&self) -> bool {
        self.task_mode() == Some(TaskMode::Required)
    }

    pub(crate) fn has_handler(&self) -> bool {
        !matches!(
            self.0,
            Kind::Ready(_) | Kind::Completion { handler: None, .. }
        )
    }

    /// Whether the specification lets its call put questions to the client.
    pub(crate) fn may_ask(&self) -> bool {
        matches!(
            self.0,
            Kind::Tool(..) | Kind::Prompt(..) | Kind::Resource(_)
        )
    }

    /// The call, which has not run yet. `parts` gives the head of the POST that carries it.
    pub(crate) fn into_call(
        self,
        info: CallInfo,
        parts: impl FnOnce() -> Box<Parts>,
        mut observation: Observation,
    ) -> Call {
        let version = info.version;
        match self.0 {
            Kind::Ready(reply) => Call::ready(info.request_id, Ok(reply), observation),
            Kind::Completion { handler: None, .. } => {
                Call::ready(info.request_id, Ok(complete::nothing()), observation)
            }
            Kind::Tool(tool, arguments) => {
                observation.set_tool(&tool.name);
                let (parts, convert) = (parts(), info.converts_arguments);
                Call::new(info, tool.task.is_some(), observation, |shared| {
                    let context = RequestContext::new(shared);
                    Box::pin(async move {
                        let answer = run(
                            &tool.handler,
                            parts,
                            &context,
                            Some(&tool.input),
                            arguments,
                            convert,
                        )
                        .await;
                        answer.into_outcome(|answer| Ok(tool.reply(answer, version)))
                    })
                })
            }
            // The arguments of prompts and resources are always strings, so they are always converted.
            Kind::Prompt(prompt, arguments) => {
                start(info, parts(), observation, async move |parts, context| {
                    let answer = run(
                        &prompt.handler,
                        parts,
                        &context,
                        Some(&prompt.input),
                        prompt.without_blanks(arguments),
                        true,
                    )
                    .await;
                    answer.into_outcome(|answer| prompt::reply(answer, version))
                })
            }
            Kind::Resource(resource) => {
                start(info, parts(), observation, async move |parts, context| {
                    let uri = context.name().unwrap_or_default();
                    let arguments = json::to_bytes(&resource.arguments(uri));
                    let answer = run(
                        &resource.handler,
                        parts,
                        &context,
                        Some(&resource.input),
                        arguments,
                        true,
                    )
                    .await;
                    answer.into_outcome(|answer| resource.reply(answer, uri))
                })
            }
            Kind::Completion {
                handler: Some(handler),
                params,
                ..
            } => start(
                info,
                parts(),
                observation,
                async move |mut parts, context| {
                    parts.extensions.insert(Completing(*params));
                    run(&handler, parts, &context, None, NO_ARGUMENTS, false)
                        .await
                        .into_outcome(complete::reply)
                },
            ),
            Kind::Listing {
                registry,
                handlers,
                page,
            } => start(info, parts(), observation, async move |parts, context| {
                registry
                    .list_resources(handlers, page, parts, context)
                    .await
            }),
        }
    }
}

fn start<F>(
    info: CallInfo,
    parts: Box<Parts>,
    observation: Observation,
    serve: impl FnOnce(Box<Parts>, RequestContext) -> F,
) -> Call
where
    F: Future<Output = Outcome> + Send + 'static,
{
    Call::new(info, false, observation, |shared| {
        Box::pin(serve(parts, RequestContext::new(shared)))
    })
}
