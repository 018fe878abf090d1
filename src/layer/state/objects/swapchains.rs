//! The images of a swapchain, which begin and end with it.

use super::{Key, Objects, blank, key};
use crate::format::model::{Object, ObjectId, ObjectType};
use ash::vk;

impl Objects {
    /// Programs may ask for them more than once.
    pub fn add_swapchain_images(&mut self, swapchain: Key, images: &[vk::Image]) {
        let Some(parent) = self.parent(swapchain, 0) else { return };
        let detail = self.live[&swapchain].detail.clone();
        for &image in images {
            if !self.live.get(&key(image)).is_some_and(|known| belongs_to(known, parent.id)) {
                self.create(Object { parents: vec![parent], detail: detail.clone(), ..blank(image) });
            }
        }
    }

    pub(super) fn destroy_swapchain_images(&mut self, swapchain: ObjectId) {
        let images = self.live().filter(|object| belongs_to(object, swapchain));
        for image in Vec::from_iter(images.map(|image| image.handle)) {
            self.destroy(ObjectType::IMAGE, image);
        }
    }
}

fn belongs_to(object: &Object, swapchain: ObjectId) -> bool {
    object.parents.first().is_some_and(|parent| parent.id == swapchain)
}
