//! The table that joins each method in `proto/` to its one implementation.

use bytes::Bytes;
use hookline_proto::v1;
use prost::{Message, Name};

use crate::definition::{ApiMethod, definition};
use crate::error::internal;
use crate::observe::traced;
use crate::operations::{
    audit, clients, dead_letters, deliveries, event_types, events, keys, resend, webhooks,
};
use crate::{Api, ApiError, Caller, Code};

/// The request of one of the API's methods.
pub trait Call: Name + Default + Send {
    type Response: Name + Default;

    /// Does not check the caller's kind of key. Use [`Api::call`].
    #[doc(hidden)]
    fn run(
        self,
        api: &Api,
        caller: &Caller,
    ) -> impl Future<Output = Result<Self::Response, ApiError>> + Send;
}

impl Api {
    /// Makes a call with the caller's permissions.
    pub async fn call<C: Call>(
        &self,
        caller: &Caller,
        request: C,
    ) -> Result<C::Response, ApiError> {
        let methods = &definition()?.methods;
        let method = methods
            .iter()
            .find(|method| method.descriptor.input().name() == C::NAME)
            .ok_or_else(|| internal("a request has no method"))?;
        caller.check_access(method.route.access())?;
        traced(method, caller, request.run(self, caller)).await
    }

    async fn call_with_bytes<C: Call>(
        &self,
        caller: &Caller,
        request: Bytes,
    ) -> Result<Bytes, ApiError> {
        let request =
            C::decode(request).map_err(|error| Code::InvalidArgument.because(error.to_string()))?;
        Ok(self.call(caller, request).await?.encode_to_vec().into())
    }
}

/// From lines of `Request -> Response = operation;`, makes each request a [`Call`], and makes
/// `Api::call_encoded`, through which REST and gRPC reach an operation by its method.
macro_rules! calls {
    ($($request:ident -> $response:ident = $operation:path;)*) => {
        $(impl Call for v1::$request {
            type Response = v1::$response;

            async fn run(self, api: &Api, caller: &Caller) -> Result<v1::$response, ApiError> {
                $operation(api, caller, self).await
            }
        })*

        impl Api {
            /// As [`Api::call`], with the request and the response encoded.
            pub(crate) async fn call_encoded(
                &self,
                method: &ApiMethod,
                caller: &Caller,
                request: Bytes,
            ) -> Result<Bytes, ApiError> {
                match method.descriptor.input().name() {
                    $(stringify!($request) => {
                        Box::pin(self.call_with_bytes::<v1::$request>(caller, request)).await
                    })*
                    other => Err(internal(format_args!("{other} has no implementation"))),
                }
            }
        }

        #[test]
        fn the_table_holds_exactly_the_methods_that_are_defined() {
            let mut defined = Vec::new();
            for method in &definition().unwrap().methods {
                let request = method.descriptor.input();
                let response = method.descriptor.output();
                defined.push(format!("{} {}", request.name(), response.name()));
            }
            let mut implemented = [$(concat!(stringify!($request), " ", stringify!($response))),*];
            defined.sort();
            implemented.sort_unstable();
            assert_eq!(defined, implemented);
        }
    };
}

calls! {
    CreateWebhookRequest -> Webhook = webhooks::create;
    GetWebhookRequest -> Webhook = webhooks::get;
    UpdateWebhookRequest -> Webhook = webhooks::update;
    DeleteWebhookRequest -> DeleteWebhookResponse = webhooks::delete;
    ListWebhooksRequest -> ListWebhooksResponse = webhooks::list;
    RotateWebhookSecretRequest -> Webhook = webhooks::rotate_secret;
    ResealSecretsRequest -> ResealSecretsResponse = webhooks::reseal;
    GetWebhookUsageRequest -> WebhookUsage = deliveries::usage;
    GetWebhookDeliveryRequest -> WebhookDelivery = deliveries::get;
    ListWebhookDeliveriesRequest -> ListWebhookDeliveriesResponse = deliveries::list;
    TriggerTestWebhookDeliveryRequest -> WebhookDelivery = resend::test;
    RedeliverWebhookDeliveryRequest -> WebhookDelivery = resend::redeliver;
    ReplayWebhookDeliveriesRequest -> ReplayWebhookDeliveriesResponse = resend::replay;
    ListEventTypesRequest -> ListEventTypesResponse = event_types::list;
    PublishEventRequest -> PublishEventResponse = events::publish_one;
    PublishEventsRequest -> PublishEventsResponse = events::publish_batch;
    CreateClientRequest -> Client = clients::create;
    GetClientRequest -> Client = clients::get;
    UpdateClientRequest -> Client = clients::update;
    DeleteClientRequest -> DeleteClientResponse = clients::delete;
    ListClientsRequest -> ListClientsResponse = clients::list;
    CreateConsoleLinkRequest -> ConsoleLink = clients::console_link;
    CreateKeyRequest -> Key = keys::create;
    DeleteKeyRequest -> DeleteKeyResponse = keys::delete;
    ListKeysRequest -> ListKeysResponse = keys::list;
    ListDeadLettersRequest -> ListDeadLettersResponse = dead_letters::list;
    RepublishDeadLetterRequest -> PublishEventResponse = dead_letters::republish;
    ListAuditEntriesRequest -> ListAuditEntriesResponse = audit::list;
}
