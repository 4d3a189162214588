//! The awaited data comes from a sharing context or an EGLImage.

use std::thread;

use fenceline_tests::Surface;
use fenceline_tests::prelude::*;

use crate::drawer::*;
use crate::gate::*;
use crate::{EACH_RENDERER, on_each_renderer};

pub fn tests() -> Vec<Test> {
    let shared = tests![
        a_consumer_may_be_ahead_of_its_producer_on_one_thread,
        a_producer_may_delete_what_the_recording_names_before_it_signals,
        a_deletion_that_is_put_off_still_unbinds_in_its_own_context,
        a_deletion_waits_for_every_recording_that_names_the_object,
        a_deletion_in_a_held_context_waits_for_another_recording,
        a_deletion_in_a_context_that_shares_nothing_is_not_put_off,
        another_context_draws_on_a_surface_only_after_the_recording,
    ];
    // An image changes how its display's contexts flush, so these have processes of their own.
    let images = tests![a_display_with_images_hands_them_on_in_order.needs(EACH_RENDERER)];
    [on_each_renderer(shared), images].concat()
}

fn a_consumer_may_be_ahead_of_its_producer_on_one_thread() {
    let display = display();
    for profile in Profile::RECORDED {
        let producer = Drawer::with(display, profile);
        let (consumer, event) = (producer.sharing(), display.create_event().unwrap());
        let copier = profile.copier();
        for (value, color) in [(1, RED), (2, GREEN), (3, BLUE)] {
            display.watch_event(event, value).unwrap().server_wait().unwrap();
            show(copier, producer.texture);
            gl!(Flush());
            producer.make_current();
            clear(color);
            display.signal_after_commands(event, value).unwrap();
            consumer.make_current();
            assert_shows(color);
        }
    }
}

fn a_producer_may_delete_what_the_recording_names_before_it_signals() {
    let display = display();
    for profile in Profile::RECORDED {
        let producer = Drawer::with(display, profile);
        let (picture, vertices, copier) = (texture(RED), buffer(gl::ARRAY_BUFFER, &COVER), profile.copier());
        let (sampler, renderbuffer) = (generate(gl::GenSamplers), generate(gl::GenRenderbuffers));
        gl! {
            SamplerParameteri(sampler, gl::TEXTURE_MIN_FILTER, gl::NEAREST as i32);
            BindRenderbuffer(gl::RENDERBUFFER, renderbuffer);
            RenderbufferStorage(gl::RENDERBUFFER, gl::RGBA8, SIDE, SIDE);
            Finish();
        }

        let consumer = producer.sharing();
        let gate = hold(display);
        gl! {
            FramebufferRenderbuffer(gl::FRAMEBUFFER, gl::COLOR_ATTACHMENT0, gl::RENDERBUFFER, renderbuffer);
            UseProgram(copier);
            BindTexture(gl::TEXTURE_2D, picture);
            BindSampler(0, sampler);
        }
        cover_from(vertices);
        gl!(UseProgram(0); BindTexture(gl::TEXTURE_2D, 0); BindSampler(0, 0));

        producer.make_current();
        framebuffer(picture);
        clear(GREEN);
        gl! {
            DeleteTextures(1, &picture);
            DeleteBuffers(1, &vertices);
            DeleteRenderbuffers(1, &renderbuffer);
            DeleteSamplers(1, &sampler);
            DeleteProgram(copier);
        }
        // New objects must not take the names.
        texture(BLUE);
        buffer(gl::ARRAY_BUFFER, &[0.0_f32; 6]);
        gl!(Finish());
        gate.open();

        consumer.make_current();
        assert_shows(GREEN);
        let alive = [gl!(IsTexture(picture)), gl!(IsBuffer(vertices)), gl!(IsRenderbuffer(renderbuffer))];
        assert_eq!((alive, gl!(IsSampler(sampler)), gl!(IsProgram(copier))), ([gl::FALSE; 3], gl::FALSE, gl::FALSE));
    }
}

fn integer(name: u32) -> u32 {
    let mut value = -1;
    gl!(GetIntegerv(name, &mut value));
    value as u32
}

/// Were the buffer still bound, the next upload would take its pointer for an offset.
fn a_deletion_that_is_put_off_still_unbinds_in_its_own_context() {
    let display = display();
    let producer = Drawer::new(display);
    let (picture, staging) = (texture(GREEN), buffer(gl::PIXEL_UNPACK_BUFFER, &COVER));
    let consumer = producer.sharing();
    let gate = hold(display);
    gl!(UseProgram(Profile::Es.copier()); BindTexture(gl::TEXTURE_2D, picture));
    cover_from(staging);

    producer.make_current();
    gl!(DeleteTextures(1, &picture); DeleteBuffers(1, &staging));
    assert_eq!([gl::TEXTURE_BINDING_2D, gl::PIXEL_UNPACK_BUFFER_BINDING].map(integer), [0; 2]);
    assert_eq!(color_of(texture(BLUE)), BLUE);
    gate.open();
    consumer.make_current();
    assert_shows(GREEN);
}

/// A context that shares with `producer`, and shows `picture` behind a hold.
fn held_consumer(producer: &Drawer, picture: u32) -> (Drawer, Gated) {
    let (consumer, gate) = (producer.sharing(), hold(producer.display));
    show(Profile::Es.copier(), picture);
    (consumer, gate)
}

fn a_deletion_waits_for_every_recording_that_names_the_object() {
    let producer = Drawer::new(display());
    for order in [[0, 1], [1, 0]] {
        let picture = texture(GREEN);
        gl!(Finish());
        let consumers = [(); 2].map(|()| held_consumer(&producer, picture));
        producer.make_current();
        gl!(DeleteTextures(1, &picture));
        for (consumer, gate) in order.map(|index| &consumers[index]) {
            gate.open();
            consumer.make_current();
            assert_shows(GREEN);
        }
        producer.make_current();
        assert_eq!(gl!(IsTexture(picture)), gl::FALSE);
    }
}

fn a_deletion_in_a_held_context_waits_for_another_recording() {
    let display = display();
    let producer = Drawer::new(display);
    let picture = texture(GREEN);
    gl!(Finish());
    let (consumer, consumers_gate) = held_consumer(&producer, picture);
    producer.make_current();
    let gate = hold(display);
    gl!(DeleteTextures(1, &picture));
    gate.open();
    gl!(Finish());
    consumers_gate.open();
    consumer.make_current();
    assert_shows(GREEN);
    assert_eq!(gl!(IsTexture(picture)), gl::FALSE);
}

fn a_deletion_in_a_context_that_shares_nothing_is_not_put_off() {
    let display = display();
    let (stranger, strangers) = (Drawer::new(display), texture(RED));
    let (drawer, picture) = (Drawer::new(display), texture(GREEN));
    assert_eq!(strangers, picture, "each context counts for itself");
    let gate = hold(display);
    show(Profile::Es.copier(), picture);
    stranger.make_current();
    gl!(DeleteTextures(1, &strangers));
    assert_eq!(gl!(IsTexture(strangers)), gl::FALSE);
    gate.open();
    drawer.make_current();
    assert_shows(GREEN);
    assert_eq!(gl!(IsTexture(picture)), gl::TRUE);
}

fn another_context_draws_on_a_surface_only_after_the_recording() {
    let display = display();
    let (second, first, surface) = (Drawer::new(display), Drawer::new(display), Surface::pbuffer(display));
    first.draw_on(surface);
    let gate = hold(display);
    clear(GREEN);
    blocks(&gate, || second.draw_on(surface));
    assert_shows(GREEN);
}

fn a_display_with_images_hands_them_on_in_order() {
    let display = display();
    a_flush_returns_only_once_the_drawing_is_submitted(display);
    a_consumer_may_wait_ahead_of_its_producer_on_one_thread(display);
    an_image_may_be_destroyed_before_the_signal(display);
    an_image_is_made_of_what_the_recording_drew(display);
}

/// The reader has no fence, and leans on implicit sync.
fn a_flush_returns_only_once_the_drawing_is_submitted(display: Display) {
    let (reader, writer) = (Drawer::new(display), Drawer::new(display));
    let image = writer.image();
    reader.make_current();
    framebuffer(image.texture());
    let flushes: [&dyn Fn(); 3] = [&|| gl!(Flush()), &|| reader.make_current(), &|| display.release_current().unwrap()];
    for (flush, color) in flushes.into_iter().zip([RED, GREEN, BLUE]) {
        writer.make_current();
        let gate = hold(display);
        clear(color);
        blocks(&gate, flush);
        reader.make_current();
        assert_shows(color);
    }
}

fn a_consumer_may_wait_ahead_of_its_producer_on_one_thread(display: Display) {
    let producer = Drawer::new(display);
    let (image, event) = (producer.image(), display.create_event().unwrap());
    let consumer = Drawer::new(display);
    let (copier, picture) = (Profile::Es.copier(), image.texture());
    display.watch_event(event, 1).unwrap().server_wait().unwrap();
    producer.make_current();
    clear(GREEN);
    display.signal_after_commands(event, 1).unwrap();
    consumer.make_current();
    show(copier, picture);
    assert_shows(GREEN);
}

fn an_image_may_be_destroyed_before_the_signal(display: Display) {
    let producer = Drawer::new(display);
    let image = producer.image();
    let _consumer = Drawer::new(display);
    let gate = hold(display);
    show(Profile::Es.copier(), image.texture());
    let produce = || {
        producer.make_current();
        clear(GREEN);
        gl!(Finish(); DeleteTextures(1, &producer.texture));
        assert_eq!([image.destroy(), image.destroy()], [Ok(()), Err(Error::BAD_PARAMETER)]);
        display.release_current().unwrap();
        gate.open();
    };
    thread::scope(|scope| scope.spawn(produce).join().unwrap());
    assert_shows(GREEN);
}

fn an_image_is_made_of_what_the_recording_drew(display: Display) {
    let (reader, mut writer) = (Drawer::new(display), Drawer::new(display));
    let gate = hold(display);
    writer.texture = texture(GREEN);
    let image = blocks(&gate, || writer.image());
    gl!(Finish());
    reader.make_current();
    assert_eq!(color_of(image.texture()), GREEN);
}
