//! Toolkits and players. Each draws some frames in Weston, and comes to rest on the picture.

use std::process::Command;

use fenceline_tests::Machine::{Host, Virgl, Vkms};
use fenceline_tests::{Need, Test, is_long_run, test};

use crate::picture::{HEIGHT, WIDTH};
use crate::servers::Compositor;
use crate::session::{Session, built};

pub fn tests() -> Vec<Test> {
    // Unlike the host, vkms is sure to give llvmpipe native fences, but emulating it is slow.
    let machines = Need::On(if is_long_run() { &[Host, Vkms, Virgl] } else { &[Host, Virgl] });
    vec![
        test!(sdl2_plays_a_film_with_opengl_es_after_desktop_gl).needs(&[machines]),
        test!(gtk4_ends_its_animation_on_the_picture).needs(&[machines]),
        test!(qt6_ends_its_animation_on_the_picture).needs(&[machines]),
        test!(gstreamer_plays_a_film).needs(&[machines]),
        test!(mpv_plays_a_film).needs(&[machines]),
    ]
}

pub fn sdl_player(session: &Session, video_driver: &str) -> Command {
    let mut command = session.command(&built("sdl_player"));
    command.args(["film.rgba", &WIDTH.to_string(), &HEIGHT.to_string()]);
    command.env("SDL_VIDEODRIVER", video_driver).env("SDL_VIDEO_X11_FORCE_EGL", "1");
    command.env("SDL_VIDEO_WAYLAND_ALLOW_LIBDECOR", "0").env("SDL_VIDEO_WAYLAND_MODE_EMULATION", "0");
    command
}

fn sdl2_plays_a_film_with_opengl_es_after_desktop_gl() {
    let session = &Session::start();
    let mut weston = Compositor::headless_weston(session);
    let player = weston.show(&mut sdl_player(session, "wayland"));
    assert!(player.output().contains("version: OpenGL ES "));
}

fn gtk4_ends_its_animation_on_the_picture() {
    let session = &Session::start();
    session.write("window.ui", include_str!("scenes/window.ui"));
    session.write("window.css", include_str!("scenes/window.css"));
    let mut command = session.command("gtk4-builder-tool");
    command.args(["preview", "--css=window.css", "window.ui"]).env("GTK_A11Y", "none");
    command.env("GSK_RENDERER", "ngl").env("GSK_DEBUG", "renderer").env("GDK_DISABLE", "vulkan");
    let mut weston = Compositor::headless_weston(session);
    let gtk = weston.show(&mut command);
    // GTK falls back on cairo if its GL renderer does not start.
    assert!(gtk.output().contains("Using renderer 'GskGLRenderer'"));
}

fn qt6_ends_its_animation_on_the_picture() {
    let session = &Session::start();
    session.write("window.qml", include_str!("scenes/window.qml"));
    let mut command = session.command("/usr/lib/qt6/bin/qml");
    command.args(["-platform", "wayland", "window.qml"]).env("QSG_INFO", "1").env("QT_FORCE_STDERR_LOGGING", "1");
    let mut weston = Compositor::headless_weston(session);
    let qt = weston.show(&mut command);
    assert!(qt.output().contains("Creating QRhi with backend OpenGL"));
}

fn gstreamer_plays_a_film() {
    // The idle standard input follows the film, so that the window stays. Each flip is a pass on the GL thread.
    let pipeline = format!(
        "concat name=input ! rawvideoparse format=rgba width={WIDTH} height={HEIGHT} ! glupload \
         ! glvideoflip method=rotate-180 ! glvideoflip method=rotate-180 ! glimagesink sync=false \
         filesrc location=film.rgba ! input. fdsrc ! input."
    );
    let session = &Session::start();
    let mut command = session.command("gst-launch-1.0");
    command.args(pipeline.split(' ')).env("GST_GL_WINDOW", "wayland").env("GST_GL_PLATFORM", "egl");
    Compositor::headless_weston(session).show(&mut command);
}

fn mpv_plays_a_film() {
    let session = &Session::start();
    let mut command = session.command("mpv");
    command.args(["--no-config", "--no-audio", "--load-scripts=no", "--osc=no", "--ytdl=no", "--osd-level=0"]);
    command.args(["--vo=gpu", "--gpu-context=wayland", "--gpu-sw", "--dither=no", "--framedrop=no", "--keep-open"]);
    command.args(["--quiet", "--demuxer=rawvideo", "--demuxer-rawvideo-mp-format=rgba"]);
    command.args([&format!("--demuxer-rawvideo-w={WIDTH}"), &format!("--demuxer-rawvideo-h={HEIGHT}"), "film.rgba"]);
    let mut weston = Compositor::headless_weston(session);
    let mpv = weston.show(&mut command);
    assert!(mpv.output().contains("VO: [gpu] "));
}
