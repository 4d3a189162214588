# shellcheck shell=bash disable=SC2034
# The Debian packages that each job needs. The names are the same in Debian 12 and 13.

# To render on the driver.
mesa_packages=(libegl1 libegl-mesa0 libgl1-mesa-dri libgles2)

# Wherever tests run: on this machine, whose files the guests share, and in the trees with newer Mesa.
test_packages=(
    "${mesa_packages[@]}" libgl1 libopengl0
    # For the C examples and the test vendors
    g++ gcc libdrm-dev libegl-dev libgbm-dev libgl-dev libgles-dev libglib2.0-dev libglvnd-core-dev libglvnd-dev
    libwayland-dev libx11-dev pkgconf
    # OpenCL
    mesa-opencl-icd ocl-icd-opencl-dev pocl-opencl-icd
    # Real programs and their display servers
    glmark2-es2-x11 kmscube mesa-utils piglit weston xserver-xorg-core xvfb
    # Observers
    binutils librsvg2-bin man-db strace valgrind
)

# In the trees with newer Mesa: also what runs its GPU drivers with no GPU, and Vulkan for zink.
tree_packages=("${test_packages[@]}" mesa-drm-shim mesa-vulkan-drivers)

# In the arm64 tree, where no suite runs a display server or valgrind.
arm64_packages=(
    "${mesa_packages[@]}" libgl1 libopengl0 mesa-drm-shim mesa-utils binutils groff-base librsvg2-bin mawk strace
    g++ gcc libdrm-dev libegl-dev libgbm-dev libgl-dev libgles-dev libglib2.0-dev libglvnd-core-dev libglvnd-dev
    libwayland-dev libx11-dev pkgconf ocl-icd-opencl-dev mesa-opencl-icd pocl-opencl-icd
)

# In the mesa25 tree, and only for tests/applications.
application_packages=(
    # Compositors
    dbus-daemon grim mutter sway xwayland
    # Their clients
    chromium chromium-sandbox gstreamer1.0-gl gstreamer1.0-plugins-base gstreamer1.0-tools libgtk-4-bin libsdl2-dev mpv
    qml-qt6 qml6-module-qtquick qt6-wayland wayland-protocols
)

# In the mesa26 tree, and only for tests/applications.
vulkan_packages=(libvulkan-dev)

# To build the Debian package, beside Rust.
package_packages=(build-essential debhelper meson)

# To check the sources and the package, and to read what cargo built.
lint_packages=(git jq lintian shellcheck)

# The source of the guests' kernel.
kernel_package=linux-source-6.12
