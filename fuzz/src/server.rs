//! The server's state machine and its routes.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::body::Bytes;
use axum::routing::{get, post};
use eidwerk_card::Card;
use eidwerk_eac::field::{Field, Fields};
use eidwerk_eac::trace::{Body, Tracer};
use eidwerk_ecard::TcToken;
use eidwerk_ecard::http::{Connection, https_url, serve};
use eidwerk_ecard::interface::{Authenticated, UseId};
use eidwerk_ecard::tls::Acceptor;
use tokio::runtime::Runtime;

use crate::Target;
use crate::edits::{edit, edit_seeds, records};
use crate::support::*;

pub fn whole_request() -> UseId {
    let mut request = request(&[Field::GivenNames], &Field::ALL[4..]);
    (request.age, request.community_id, request.transaction_info) = (Some(18), Some("0276".into()), Some("A".into()));
    request
}

async fn unlimited(tracer: Tracer) -> Rig {
    let rig = Rig::bare(|config| {
        (config.limits.per_second, config.max_open_sessions, config.tracer) = (1_000_000, 1_000_000, tracer)
    })
    .await;
    rig.install_list();
    rig
}

/// The XML of one authentication, and its result.
pub fn honest_run() -> (Vec<Vec<u8>>, Authenticated) {
    let messages = Arc::new(Mutex::new(Vec::new()));
    let log = messages.clone();
    let mut options = eidwerk_client::Options::default();
    options.tracer = Tracer::new(move |_, message| {
        if let Body::Xml(xml) = message.body {
            log.lock().unwrap().push(xml.into_bytes());
        }
    });
    let result = Runtime::new().unwrap().block_on(async {
        let (rig, mut card) = (unlimited(options.tracer.clone()).await, LAB.card());
        let (opened, pin) = (rig.open(whole_request(), |_| {}).await, pin(card.image()));
        rig.client("/token", options, &mut card, &pin).await.outcome.unwrap();
        rig.service.get_result(&opened.session, 1).await.unwrap()
    });
    (messages.lock().unwrap().clone(), result)
}

#[derive(Default)]
struct Relay {
    input: Vec<u8>,
    session: String,
    token: String,
    sent: Vec<Vec<u8>>,
}

/// A relay changes the client's messages (records 0 to 9) and the server's (10 to 19), or sends an earlier one
/// again (20 to 29). Whatever happens, the service must get the card's data or none.
pub fn paos() -> Target {
    let (runtime, relay, image) = (Runtime::new().unwrap(), Arc::<Mutex<Relay>>::default(), LAB.image("id-2021", &[]));
    let rig = Arc::new(runtime.block_on(unlimited(Tracer::default())));
    let ((listener, origin), (for_token, for_paos, behind)) =
        (runtime.block_on(listener()), (relay.clone(), relay.clone(), rig.clone()));
    let forward = move |body: Bytes| async move {
        let (input, session, number, message) = {
            let Relay { input, session, sent, .. } = &mut *for_paos.lock().unwrap();
            let number = sent.len().min(9) as u8;
            sent.push(body.to_vec());
            let again = records(input).find(|(kind, _)| *kind == 20 + number);
            let message = again.map_or(body.to_vec(), |(_, which)| sent[which.len() % sent.len()].clone());
            (input.clone(), session.clone(), number, edit(input, number, message))
        };
        edit(&input, 10 + number, behind.service.forward_paos(&session, message).await.unwrap())
    };
    let router = Router::new()
        .route("/paos", post(forward))
        .route("/", get(move || async move { for_token.lock().unwrap().token.clone() }));
    runtime.spawn(serve(listener, Acceptor::web(&identity_of(&WEB)).unwrap(), router));
    rig.certify(AT.all_rights(), |description| {
        description.subject_url = Some(origin.clone());
        description
            .tls_certificates
            .push(eidwerk_eac::crypto::Hash::Sha256.digest(&identity_of(&WEB).certificate().to_der().unwrap()));
    });
    let authenticate = move |input: &[u8]| {
        runtime.block_on(async {
            let (opened, mut token) = (rig.service.use_id(whole_request()).await.unwrap(), TcToken::default());
            (token.server_address, token.session, token.refresh_address) =
                (format!("{origin}/paos"), opened.psk.id, origin.clone());
            *relay.lock().unwrap() =
                Relay { input: input.into(), session: opened.session.clone(), token: token.encode(), sent: Vec::new() };
            if let Ok(consent) = eidwerk_client::start(&origin, Default::default()).await {
                consent.accept(&mut Card::new(image.clone()).unwrap(), &pin(&image), &Fields::new()).await;
            }
            let result = rig.service.get_result(&opened.session, 1).await;
            // A counter that is too low ends a session that still waits.
            let _ = rig.service.get_result(&opened.session, 0).await;
            result.map(|result| result.identity)
        })
    };
    let truth = authenticate(&[]).unwrap();
    let run = move |input: &[u8]| {
        for (field, value) in authenticate(input).map(|identity| identity.0).unwrap_or_default() {
            assert_eq!(truth.0.get(&field), Some(&value));
        }
    };
    (edit_seeds(26), Box::new(run))
}

/// With an elliptic key, since RSA would take most of the time.
static WEB: std::sync::LazyLock<Pair> = std::sync::LazyLock::new(|| {
    let key = eidwerk_authority::tls::TlsKey::elliptic().unwrap();
    [TLS.authority.issue_server("web", &key, today()).unwrap().pem().into(), key.pem().into()]
});

/// The JSON API and OpenID Connect. An input is a path with its query, and after a line feed a body.
pub fn api() -> Target {
    let runtime = Runtime::new().unwrap();
    let (rig, (listener, issuer)) = runtime.block_on(async { (unlimited(Tracer::default()).await, listener().await) });
    let router = rig.server.test_issuer("one", &issuer, TLS.key.pem()).unwrap();
    runtime.spawn(serve(listener, Acceptor::web(&identity_of(&WEB)).unwrap(), router));
    let authorize = "/authorize?response_type=code&client_id=test&redirect_uri=http://localhost:1/&scope=openid+profile+age_over_18\
        &state=a&nonce=b&code_challenge=E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM&code_challenge_method=S256&prompt=login";
    let seeds = [
        r#"/v1/sessions
{"required":["age_verified","place_verified"],"optional":["address"],"age":18,"community_id":"0276","refresh_url":"https://a/"}"#,
        "/v1/sessions/00/result\n{}",
        "/v1/provider",
        authorize,
        "/token\ngrant_type=authorization_code&code=AAAA&client_id=test&code_verifier=a&redirect_uri=http://localhost:1/",
        "/tctoken?ticket=AAAA",
        "/return?ticket=AAAA",
        "/userinfo\naccess_token=AAAA",
    ];
    let connections = std::cell::RefCell::new([None, None]);
    let run = move |input: &[u8]| {
        let mut parts = input.splitn(2, |byte| *byte == b'\n');
        let (target, body) = (String::from_utf8_lossy(parts.next().unwrap()), parts.next());
        let is_api = target.starts_with("/v1");
        let mut url = https_url(if is_api { &rig.soap_url } else { &issuer }).unwrap();
        let (path, query) = target.split_once('?').unwrap_or((&target, ""));
        url.set_path(path);
        url.set_query(Some(query));
        let kept = &mut connections.borrow_mut()[usize::from(is_api)];
        runtime.block_on(async {
            if kept.as_ref().is_none_or(Connection::is_closed) {
                *kept = Connection::open(&url, &TLS.connector(&TLS.provider)).await.ok();
            }
            let Some(connection) = kept else { return };
            let reply = match body {
                Some(body) => {
                    connection.post(&url, &[("content-type", "application/x-www-form-urlencoded")], body.into()).await
                }
                None => connection.get(&url, &[]).await,
            };
            assert!(!reply.is_ok_and(|reply| reply.status >= 500));
            // Sessions that nobody finishes would fill the memory.
            rig.clock.advance(i64::from(is_api));
        });
    };
    (seeds.map(Vec::from).into(), Box::new(run))
}
