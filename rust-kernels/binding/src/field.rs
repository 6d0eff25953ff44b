//! Builds the index of a metadata field beside its table, and then hands it over.

use crate::error::Failure;
use crate::table::{Shared, Table};
use crate::workers::{Pool, Promise};
use napi::bindgen_prelude::Buffer;
use napi::Env;
use napi_derive::napi;
use nearlist_index::filter::{read_records, FieldIndex};
use nearlist_index::Error;
use std::sync::{Arc, Mutex};

#[napi]
pub struct FieldBuild {
    shared: Shared,
    pool: Pool,
    field: Arc<Mutex<Option<FieldIndex>>>,
}

#[napi]
impl FieldBuild {
    #[napi(constructor, catch_unwind)]
    pub fn new(table: &Table, path: String) -> napi::Result<Self> {
        let field = Arc::new(Mutex::new(Some(FieldIndex::new(path))));
        Ok(Self {
            shared: table.shared.clone(),
            pool: table.pools()?.foreground.clone(),
            field,
        })
    }

    /// Goes on from a saved index. Gives how many slots that covers.
    #[napi(catch_unwind)]
    pub fn restore(&self, env: &Env, saved: Buffer) -> napi::Result<Promise<u32>> {
        self.pool.run_on(env, &self.field, move |field| {
            let restored = FieldIndex::from_bytes(&saved)?;
            if restored.path != field.path {
                return Err(Error::Corrupt("a field index is for another field".into()).into());
            }
            *field = restored;
            Ok(field.slots)
        })
    }

    #[napi(catch_unwind)]
    pub fn add(&self, env: &Env, records: Buffer) -> napi::Result<Promise<()>> {
        self.pool.run_on(env, &self.field, move |field| {
            for record in read_records(&records) {
                let (slot, metadata) = record?;
                field.add(slot, &metadata);
            }
            Ok(())
        })
    }

    /// The bytes to save for the index, which covers the slots before `slots`.
    #[napi(catch_unwind)]
    pub fn save(&self, env: &Env, slots: u32) -> napi::Result<Promise<Buffer>> {
        self.pool.run_on(env, &self.field, move |field| {
            field.slots = slots;
            Ok(field.to_bytes().into())
        })
    }

    /// Gives the index, which must cover every slot, to the table. Writes keep it up from then on.
    #[napi(catch_unwind)]
    pub fn install(&self, env: &Env) -> napi::Result<Promise<()>> {
        let (shared, field) = (self.shared.clone(), self.field.clone());
        self.pool.run(env, move || {
            let field = field.lock()?.take().ok_or_else(Failure::closed)?;
            shared.write(|state| {
                state.contents.fields.insert(field.path.clone(), field);
                Ok(())
            })
        })
    }
}
