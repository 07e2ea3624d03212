//! From a request to the call that serves it.

use super::{
    Completing, Offer, TaskMode, Tenant, complete,
    invoke::{NO_ARGUMENTS, run, with_tenant},
    list::Page,
    method::MethodEntry,
    prompt::{self, PromptEntry},
    resource::ResourceEntry,
    tool_entry::ToolEntry,
};
use crate::{
    ProtocolError, RequestContext,
    auth::{Caller, Needs},
    call::{Call, CallInfo, Outcome},
    handler::Bound,
    message::{Params, Reply, Request},
    protocol::{CompleteParams, ProtocolVersion, Reference, headers::ParamHeader, method},
    telemetry::Observation,
    util::json,
};
use bytes::Bytes;
use http::request::Parts;
use serde::de::IgnoredAny;
use serde_json::Value;
use std::sync::Arc;

/// What serves a request. Finding it runs no handler, so a transport can check it first.
pub(crate) struct Target {
    kind: Kind,
    /// Set if its tenant's catalogue had a say in finding it.
    tenant: Option<Tenant>,
}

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
    Listing(Offer, Page),
    Method(Arc<MethodEntry>, Bytes),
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

impl Offer {
    /// Finds what serves a request that means the same in every era.
    pub(crate) fn resolve(
        &self,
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
        let declared = &self.fixed.declared;
        let kind = match &*request.method {
            method::CALL_TOOL if declared.tools => {
                let name = params.required_name("name")?;
                let tool = self.find(|it| &it.tools, name, caller);
                let tool = tool.ok_or_else(|| unknown("tool", name))?;
                Kind::Tool(tool, arguments(params, convert)?)
            }
            method::GET_PROMPT if declared.prompts => {
                let prompt = self.prompt(params.required_name("name")?, caller)?;
                Kind::Prompt(prompt, arguments(params, convert)?)
            }
            method::READ_RESOURCE if declared.resources => {
                Kind::Resource(self.resource(params.required_name("uri")?, caller)?)
            }
            method::COMPLETE if declared.completions => self.completion(params.typed()?, caller)?,
            method::LIST_TOOLS if lists(declared.tools) => {
                Kind::Ready(self.list("tools", |it| &it.tools, &page()?, version, caller))
            }
            method::LIST_PROMPTS if lists(declared.prompts) => {
                Kind::Ready(self.list("prompts", |it| &it.prompts, &page()?, version, caller))
            }
            method::LIST_RESOURCE_TEMPLATES if lists(declared.resources) => Kind::Ready(self.list(
                "resourceTemplates",
                |it| &it.resources.templates,
                &page()?,
                version,
                caller,
            )),
            method::LIST_RESOURCES if lists(declared.resources) => {
                Kind::Listing(self.clone(), page()?)
            }
            name => match self.find(|it| &it.methods, name, caller) {
                Some(own) if !own.is_notification => Kind::Method(own, params.without_meta()),
                _ => return Err(request.method_not_found()),
            },
        };
        let tenant = self.tenant().cloned();
        Ok(Target { kind, tenant })
    }

    fn prompt(
        &self,
        name: &str,
        caller: Option<&Caller>,
    ) -> Result<Arc<PromptEntry>, ProtocolError> {
        let prompt = self.find(|it| &it.prompts, name, caller);
        prompt.ok_or_else(|| unknown("prompt", name))
    }

    fn completion(
        &self,
        params: CompleteParams,
        caller: Option<&Caller>,
    ) -> Result<Kind, ProtocolError> {
        let argument = &params.argument.name;
        let (handler, needs) = match &params.reference {
            Reference::Prompt { name } => {
                let prompt = self.prompt(name, caller)?;
                (
                    prompt.completers.get(argument).cloned(),
                    prompt.access.needs.clone(),
                )
            }
            Reference::Resource { uri } => {
                let found = (self.find(|it| &it.resources.templates, uri, caller))
                    .or_else(|| self.find(|it| &it.resources.literals, uri, caller));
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
}

impl Target {
    pub(crate) fn tenant(&self) -> Option<&Tenant> {
        self.tenant.as_ref()
    }

    pub(crate) fn needs(&self) -> &Needs {
        match &self.kind {
            Kind::Tool(tool, _) => &tool.access.needs,
            Kind::Prompt(prompt, _) => &prompt.access.needs,
            Kind::Resource(resource) => &resource.access.needs,
            Kind::Method(method, _) => &method.access.needs,
            Kind::Completion { needs, .. } => needs,
            Kind::Ready(_) | Kind::Listing(..) => Needs::NOTHING,
        }
    }

    /// The headers that mirror arguments, and the arguments as the handler will read them.
    pub(crate) async fn mirrored(&self, convert: bool) -> Option<(&[ParamHeader], Value)> {
        match &self.kind {
            Kind::Tool(tool, arguments) if !tool.param_headers.is_empty() => {
                let arguments = Box::pin(tool.input.outline(arguments, convert)).await;
                Some((&tool.param_headers, arguments.unwrap_or_default()))
            }
            _ => None,
        }
    }

    pub(crate) fn task_mode(&self) -> Option<TaskMode> {
        match &self.kind {
            Kind::Tool(tool, _) => tool.task,
            _ => None,
        }
    }

    pub(crate) fn is_durable(&self) -> bool {
        matches!(&self.kind, Kind::Tool(tool, _) if tool.is_durable)
    }

    pub(crate) fn requires_task(&self) -> bool {
        self.task_mode() == Some(TaskMode::Required)
    }

    pub(crate) fn has_handler(&self) -> bool {
        !matches!(
            self.kind,
            Kind::Ready(_) | Kind::Completion { handler: None, .. }
        )
    }

    /// Whether the specification lets its call put questions to the client.
    pub(crate) fn may_ask(&self) -> bool {
        matches!(
            self.kind,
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
        // Tenants can make up any number of names, so theirs are no labels.
        let is_fixed = self.tenant.is_none();
        let parts = || with_tenant(parts(), self.tenant);
        match self.kind {
            Kind::Ready(reply) => Call::ready(info.request_id, Ok(reply), observation),
            Kind::Completion { handler: None, .. } => {
                Call::ready(info.request_id, Ok(complete::nothing()), observation)
            }
            Kind::Tool(tool, arguments) => {
                if is_fixed {
                    observation.set_tool(&tool.name);
                }
                let parts = parts();
                Call::new(info, tool.task.is_some(), observation, |shared| {
                    Box::pin(tool.call(parts, RequestContext::new(shared), arguments))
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
                    answer.into_outcome(|answer| {
                        Ok(resource.reply(answer, uri)?.private_if(!is_fixed))
                    })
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
            Kind::Method(method, params) => {
                if is_fixed {
                    observation.set_method(&method.name);
                }
                start(info, parts(), observation, async move |parts, context| {
                    let input = Some(&method.input);
                    let answer = run(&method.handler, parts, &context, input, params, false).await;
                    answer.into_outcome(|answer| Ok(method.reply(answer)?.private_if(!is_fixed)))
                })
            }
            Kind::Listing(offer, page) => {
                start(info, parts(), observation, async move |parts, context| {
                    offer.list_resources(page, parts, context).await
                })
            }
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
