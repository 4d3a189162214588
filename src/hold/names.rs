//! The objects that a recording refers to.

#[derive(Clone, Copy, Debug, Hash, PartialEq, Eq)]
pub enum Kind {
    Buffer,
    Framebuffer,
    Program,
    Renderbuffer,
    Sampler,
    Texture,
    VertexArray,
    /// A program that the recording deletes.
    DeletedProgram,
    Image,
    Surface,
    /// Any texture or renderbuffer that it writes to. There is only the one, number 0.
    Target,
}

pub type Name = (Kind, usize);

pub const ANY_TARGET: Name = (Kind::Target, 0);
