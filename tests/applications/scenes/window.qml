import QtQuick

Window {
    visible: true
    flags: Qt.FramelessWindowHint

    Image {
        source: "picture.png"
        // An animator runs on the render thread.
        RotationAnimator on rotation { from: 90; to: 0; duration: 500 }
    }
}
