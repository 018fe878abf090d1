//! Describes a resource, as found at an address or as bound to a command.

use super::address_space::{self, Candidate, Moment, Site};
use super::{Scene, descriptions, enum_names, objects};
use crate::format::model::{Object, ObjectDetail};
use crate::report::{BoundResource, Hex, Life, Resource, ResourceDetails};

pub fn details(scene: &Scene, object: &Object) -> ResourceDetails {
    let (usage, format, extent) = match object.detail {
        ObjectDetail::Buffer { usage, .. } => (enum_names::buffer_usage(usage), None, None),
        ObjectDetail::Image { usage, format, extent, .. } => {
            (enum_names::image_usage(usage), Some(enum_names::format(format)), Some(extent))
        }
        _ => (Vec::new(), None, None),
    };
    ResourceDetails {
        description: descriptions::among(&scene.objects, object),
        usage,
        format,
        extent,
        created_at: scene.stacks.created(object),
        destroyed_at: scene.stacks.destroyed(&scene.objects, object),
    }
}

/// `moment` is that of the submission that had it bound.
pub fn bound(scene: &Scene, object: &Object, moment: Moment) -> BoundResource {
    let (life, until) = address_space::life(&scene.objects, object, moment);
    BoundResource {
        name: objects::name(object),
        resource_type: objects::noun(object).into(),
        details: details(scene, object),
        handle: Hex(object.handle.0),
        destroyed: life != Life::Alive,
        life,
        address: object.ranges.first().map(|range| Hex(range.base.0)),
        // Only the driver's report gives the size of an image.
        size: Some(object.size)
            .filter(|&size| size > 0)
            .or(object.ranges.first().map(|range| range.size))
            .map(Hex),
        created_ms: moment.until(object.created),
        destroyed_ms: until.map(|time| moment.until(time)),
    }
}

/// `blamed` is the candidate that the verdict blames.
pub fn at_site(scene: &Scene, site: &Site, blamed: Option<usize>) -> Vec<Resource> {
    let describe = |candidate: &Candidate| {
        let (extent, object) = (&candidate.extent, candidate.extent.object);
        Resource {
            name: objects::name(object),
            resource_type: objects::noun(object).into(),
            details: details(scene, object),
            handle: Hex(object.handle.0),
            relation: candidate.relation,
            destroyed: candidate.life != Life::Alive,
            life: candidate.life,
            address: Hex(extent.base.0),
            size: Hex(extent.size()),
            offset: site.range.address.checked_sub(extent.start).map(Hex),
            distance: Hex(candidate.distance),
            created_ms: site.moment.until(object.created),
            destroyed_ms: candidate.until.map(|time| site.moment.until(time)),
        }
    };
    site.notable(blamed).into_iter().map(describe).collect()
}
