//! SAML's messages, right and wrong.

use eidwerk_eac::Failure;
use eidwerk_eac::field::Field;
use eidwerk_ecard::TcToken;
use eidwerk_ecard::saml::{AuthnRequest, Context, Kind, Message};

use super::bench::{Bench, CONSUMER, SERVICE, now};
use super::script::{Script, element, repeating};
use crate::support::*;

impl Bench {
    /// With attributes written by hand, which rely on the prefixes around them.
    fn with_attributes(&self, request: &AuthnRequest, attributes: &str) -> String {
        let extension = format!(
            "<eid:AuthnRequestExtension Version='2'><eid:RequestedAttributes>{attributes}</eid:RequestedAttributes></eid:AuthnRequestExtension>"
        );
        let xml = request.encode(&self.keys, now()).unwrap();
        xml.replace(element(&xml, "xenc:EncryptedData").unwrap(), &self.keys.encrypt(&extension).unwrap())
    }

    fn fresh(&self) -> String {
        self.authn_request(names()).encode(&self.keys, now()).unwrap()
    }
}

async fn refusal(url: &str) -> String {
    let reply = get(url, "*/*").await;
    assert_eq!(reply.status, 400);
    String::from_utf8(reply.body).unwrap().split(':').next().unwrap().to_owned()
}

/// B1_1_01 B1_3_01.
#[tokio::test(flavor = "multi_thread")]
async fn an_unmarked_attribute_is_required_and_the_answer_goes_where_the_request_says() {
    let (bench, card) = (Bench::start().await, LAB.card());
    let names = "DocumentType IssuingState DateOfExpiry GivenNames FamilyNames ArtisticName AcademicTitle DateOfBirth PlaceOfBirth \
        Nationality BirthName PlaceOfResidence CommunityID ResidencePermitI RestrictedID AgeVerification PlaceVerification";
    for (&field, name) in Field::ALL.iter().zip(names.split(' ')) {
        let value = match field {
            Field::AgeVerification => "<saml:AttributeValue><eid:Age> 18 </eid:Age></saml:AttributeValue>",
            Field::PlaceVerification => {
                "<saml:AttributeValue><eid:CommunityID>0276</eid:CommunityID></saml:AttributeValue>"
            }
            _ => "",
        };
        let mut request = bench.authn_request(Default::default());
        request.consumer_url = Some("https://elsewhere.example/back".into());
        let url = bench.address(
            bench.with_attributes(&request, &format!("<saml:Attribute Name='{name}'>{value}</saml:Attribute>")),
        );
        let run = bench.finish_saml(&request, get(&url, "*/*").await, card.image(), &Script::default()).await;
        assert_eq!(run.paos.first.required.unwrap().rights, field.right());
        assert_eq!(run.result.unwrap().identity.0.into_keys().collect::<Vec<_>>(), [field]);
    }
}

/// B1_3_02 B1_3_03 B1_3_04 B1_3_05 B1_3_06 B1_3_07 B1_3_08.
#[tokio::test(flavor = "multi_thread")]
async fn a_signed_request_with_a_fault() {
    let bench = Bench::start().await;
    let without = |name| repeating(name, 0)(bench.fresh());
    let with = |attributes| bench.with_attributes(&bench.authn_request(names()), attributes);
    let at = |time| bench.authn_request(names()).encode(&bench.keys, time).unwrap();
    for (xml, expected) in [
        (bench.fresh().replace(SERVICE, "https://other.example"), "unknown_provider"),
        (bench.fresh().replace("/saml/one", "/saml/two"), "unknown_provider"),
        (without("saml:Issuer"), "schema_violation"),
        (without("samlp:Extensions"), "schema_violation"),
        (without("eid:EncryptedAuthnRequestExtension"), "schema_violation"),
        (without("xenc:EncryptedData"), "schema_violation"),
        (repeating("samlp:Extensions", 2)(bench.fresh()), "schema_violation"),
        (with("<saml:Attribute Name='AgeVerification'/>"), "missing_argument"),
        (with("<saml:Attribute Name='PlaceVerification'><saml:AttributeValue/></saml:Attribute>"), "missing_argument"),
        (with("<saml:Attribute Name='GivenNames'/><saml:Attribute Name='GivenNames'/>"), "schema_violation"),
        (with("<saml:Attribute Name='GivenName'/>"), "schema_violation"),
        (with(""), "schema_violation"),
        (
            bench.fresh().replace(" Version=", " AssertionConsumerServiceURL='http://service.example' Version="),
            "invalid_input",
        ),
        (bench.fresh().replace("2009/xmlenc11#aes256-gcm", "2001/04/xmlenc#aes256-cbc"), "unsupported_algorithm"),
        (bench.fresh().replace("rsa-oaep-mgf1p", "rsa-1_5"), "unsupported_algorithm"),
        (bench.fresh().replace("aes256-gcm", "aes128-gcm"), "schema_violation"),
        (bench.fresh().replacen(" ID=\"", &format!(" ID=\"{}", "a".repeat(2560)), 1), "schema_violation"),
        (at(now() - 400), "message_signature_invalid"),
        (at(now() + 400), "message_signature_invalid"),
        (bench.fresh() + &" ".repeat(1_000_000), "limit_exceeded"),
    ] {
        assert_eq!(refusal(&bench.address(xml.clone())).await, expected, "{}", xml.trim_end());
    }
    let mut message = Message::new(bench.fresh());
    message.relay_state = Some("a".repeat(10_240));
    assert_eq!(refusal(&message.to_url(Kind::Request, &bench.saml_url, &bench.keys).unwrap()).await, "limit_exceeded");
}

/// B2_1_01 B2_1_02 B2_1_03 B2_1_04 B2_1_05.
#[tokio::test(flavor = "multi_thread")]
async fn each_signature_method_both_ways() {
    for (elliptic, pattern) in [
        (false, "2001/04/xmldsig-more#rsa-*"),
        (false, "2007/05/xmldsig-more#*-rsa-MGF1"),
        (true, "2001/04/xmldsig-more#ecdsa-*"),
    ] {
        let bench = Bench::with(|_| {}, key_pairs(elliptic)).await;
        for hash in ["sha256", "sha384", "sha512"] {
            let mut message = Message::new(bench.fresh());
            (message.method, message.relay_state) =
                (Some(format!("http://www.w3.org/{}", pattern.replace('*', hash))), Some("a&b=ä +".into()));
            let url = message.to_url(Kind::Request, &bench.saml_url, &bench.keys).unwrap();
            let unsigned = url.split_once("&Signature=").unwrap().0;
            let by_another = message.to_url(Kind::Request, &bench.saml_url, &key_pairs(elliptic)[1]).unwrap();
            let other_request = bench.address(bench.fresh()).split(['?', '&']).nth(1).unwrap().to_owned();
            for bad in [
                unsigned,
                url.split_once("&SigAlg=").unwrap().0,
                &by_another,
                &url.replace("RelayState=a", "RelayState=b"),
                &url.replace("RelayState=", "Other="),
                &format!("{url}&{other_request}"),
                &url.replace('?', &format!("?{}&", other_request.replacen('S', "%53", 1))),
                &signed_with_sha1(unsigned, hash, elliptic),
            ] {
                assert_eq!(refusal(bad).await, "message_signature_invalid", "{bad}");
            }
            let answer = bench.answer(&TcToken::parse(&get(&url, "*/*").await.body).unwrap()).await.1;
            assert_eq!((answer.method, answer.relay_state), (message.method, message.relay_state));
        }
    }
}

fn signed_with_sha1(unsigned: &str, hash: &str, elliptic: bool) -> String {
    let unsigned = unsigned.replace(&format!("-{hash}"), "-sha1").replace(&format!("%23{hash}"), "%23sha1");
    let key = openssl::pkey::PKey::private_key_from_pem(&(if elliptic { &ECDSA } else { &RSA })[0][1]).unwrap();
    let mut signer = openssl::sign::Signer::new(openssl::hash::MessageDigest::sha1(), &key).unwrap();
    let signature = signer.sign_oneshot_to_vec(unsigned.split_once('?').unwrap().1.as_bytes()).unwrap();
    format!("{unsigned}&Signature={}", openssl::base64::encode_block(&signature))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_and_its_result_count_once_and_for_one_provider() {
    let (bench, mut card) = (Bench::start().await, LAB.card());
    bench.rig.server.set_provider("two", b"other", LAB.terminal(AT, AT.all_rights()).credentials).unwrap();
    let request = bench.authn_request(names());
    let (url, context) = (bench.address(request.encode(&bench.keys, now()).unwrap()), Context::of(&request, CONSUMER));
    let token = TcToken::parse(&get(&url, "*/*").await.body).unwrap();
    Script::default().play(&token, &mut card).await;
    assert_eq!(refusal(&url.replace("/saml/one", "/saml/two")).await, "unknown_provider");
    assert_eq!(refusal(&token.refresh_address.replace("/saml/one", "/saml/two")).await, "invalid_session");

    let [first, second] = [bench.answer(&token).await.1.xml, bench.answer(&token).await.1.xml];
    assert!(!contains(&first, b"NORA"));
    let read = |context: Context, xml, time| context.parse_response(xml, &bench.keys, time);
    assert_eq!(read(context.clone(), &first, now()).unwrap().identity.to_json()["given_names"], "NORA");
    assert_eq!(failure(read(context.clone(), &second, now())), Some(Failure::InvalidSession));
    assert_eq!(failure(read(context, &first, now() + 400)), Some(Failure::MessageSignatureInvalid));
    assert_eq!(
        failure(read(Context::of(&bench.authn_request(names()), CONSUMER), &first, now())),
        Some(Failure::ProtocolViolation)
    );
    assert_eq!(refusal(&url).await, "request_replayed");

    let (plain, mut random) = (request.encode(&bench.keys, now()).unwrap(), Seeded(7));
    let own = &key_pairs(false)[1];
    for _ in 0..300 {
        if let Ok(read) = AuthnRequest::parse(&random.damage(plain.as_bytes()), own, now()) {
            assert_eq!(read.request.required, request.request.required);
        }
    }
}
