//! What TR-03129 does over the network, by files.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use eidwerk_authority::authorisation::{CURVE, HASH, Licence};
use eidwerk_background::admin::{Command, Role};
use eidwerk_background::ca::{Delta, Grant};
use eidwerk_eac::chat::Role as CertificateRole;
use eidwerk_eac::crypto::{PrivateKey, Secret, Signer, SystemRandom};
use eidwerk_eac::cvc::{Reference, Request};
use eidwerk_eac::{Failure, Result};
use eidwerk_sandbox::World;
use eidwerk_storage::files::failed;
use serde_json::{Value, json};

use crate::arguments::load;
use crate::output::{Directory, merged};

pub async fn chain(world: &World, mut grant: Grant, out: &Directory) -> Result<Value> {
    let mnemonic = grant.holder.clone();
    grant.days.get_or_insert(Licence::MAX_DAYS);
    world.administer(Role::Operator, Command::Grant(grant)).await?;
    let reference = world.background().start_over(&mnemonic).await?;
    let (request, key) = new_request(&reference, None, out)?;
    let issued = merged(json!({ "key": key }), issue(world, &request, out).await?);
    Ok(merged(issued, export(world, &mnemonic, None, out).await?))
}

/// Returns the request, and the file of its key.
fn new_request(
    reference: &Reference,
    outer: Option<(&Reference, &dyn Signer)>,
    out: &Directory,
) -> Result<(Vec<u8>, std::path::PathBuf)> {
    let name = format!("{reference}.pkcs8");
    if out.path(&name).exists() {
        return Err(Failure::InvalidInput
            .because(format!("{} is there already, and a key is never overwritten", out.path(&name).display())));
    }
    let key = PrivateKey::generate(CURVE, &mut SystemRandom)?;
    let file = out.write(&name, Secret::new(key.pkey()?.private_key_to_pkcs8()?).expose())?;
    Ok((Request::create(reference, None, &key, HASH, outer)?, file))
}

pub fn request(reference: &Reference, previous: Option<&Path>, out: &Directory) -> Result<Value> {
    let named_key = |file: &Path| {
        let name = Reference::new(&file.file_stem().unwrap_or_default().to_string_lossy());
        let name = name.map_err(|error| error.within("the earlier key's file must be named after its certificate"))?;
        Result::<_>::Ok((name, load(file, PrivateKey::from_pkcs8)?))
    };
    let previous = previous.map(named_key).transpose()?;
    let (request, key) = new_request(reference, previous.as_ref().map(|(name, key)| (name, key as &dyn Signer)), out)?;
    Ok(json!({ "key": key, "request": out.write(&format!("{reference}.cvreq"), &request)? }))
}

pub async fn issue(world: &World, request: &[u8], out: &Directory) -> Result<Value> {
    let certificate = world.background().certify(request, None).await??;
    // The reference comes from the request, and must not steer the path.
    let name = certificate.body().holder.to_string().replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    Ok(
        json!({ "certificate": out.write(&format!("{name}.cvcert"), &certificate.encode())?, "valid_until": certificate.body().valid_until }),
    )
}

pub async fn export(world: &World, mnemonic: &str, since: Option<&[u8]>, out: &Directory) -> Result<Value> {
    let background = world.background();
    let licence = background.licence(mnemonic)?;
    let documents = background.documents()?;
    let mut files = json!({ "links": [] });
    for certificate in background.authorisation()?.chain(licence.field_of_use)? {
        let body = certificate.body();
        let file = json!(out.write(&format!("{}.cvcert", body.holder), &certificate.encode())?);
        match (body.chat.role, files["links"].as_array_mut()) {
            (CertificateRole::Cvca, _) if body.holder == body.authority => files["cvca"] = file,
            (CertificateRole::Cvca, links) => links.into_iter().for_each(|links| links.push(file.clone())),
            _ => files["document_verifier"] = file,
        }
    }
    let sector = licence.sector.as_ref().map(|sector| sector.public()).transpose()?;
    let mut write =
        |name: &str, file: &str, content: &[u8]| out.write(file, content).map(|path| files[name] = json!(path));
    write("csca", "csca.der", documents.csca())?;
    write("master_list", "master-list.der", &background.master_list()?)?;
    write("defect_list", "defect-list.der", &background.defect_list()?)?;
    write("crl", "csca.crl", &background.crl()?)?;
    for (number, certificate) in (1..).zip(documents.seal_signers()) {
        write("seal_signer", &format!("seal-signer-{number:02X}.der"), certificate)?;
    }
    if !licence.description.is_empty() {
        write("description", "description.der", &licence.description)?;
    }
    let Some(sector) = sector else { return Ok(files) };
    write("sector_key", "sector-key.bin", &sector.encode())?;
    write("list_signer", "list-signer.der", &background.list_signer()?)?;
    let delta = match since {
        Some(base) => background.delta(mnemonic, base).await?,
        None => Delta::TooLong,
    };
    match delta {
        Delta::Unchanged => files["block_list_unchanged"] = true.into(),
        Delta::Changed { added, removed } => {
            write("block_list_added", "block-list-added.der", &added)?;
            write("block_list_removed", "block-list-removed.der", &removed)?;
        }
        Delta::TooLong => files["block_list"] = json!(complete_list(world, mnemonic, out).await?),
    }
    Ok(files)
}

/// It gets its name only once it is whole.
async fn complete_list(world: &World, mnemonic: &str, out: &Directory) -> Result<std::path::PathBuf> {
    let draft = out.path("block-list.der.partial");
    let path = out.path("block-list.der");
    let (mut list, mut file) =
        (world.background().complete_list(mnemonic).await?, File::create(&draft).map_err(failed(&draft))?);
    while let Some(piece) = list.next().await? {
        file.write_all(&piece).map_err(failed(&draft))?;
    }
    file.sync_all().and_then(|()| std::fs::rename(&draft, &path)).map_err(failed(&path))?;
    Ok(path)
}
