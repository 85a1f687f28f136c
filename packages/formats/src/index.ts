/**
 * Readers and writers for virtual disk images, with no external program.
 *
 * @module @drover/formats
 */
export { fingerprintFile } from './files/fingerprint.js';
export { isImageBeingWritten } from './files/image-locks.js';
export { type LocalFolder, localFolder } from './files/local-folder.js';
export { formatOfName, imageFormats } from './identify.js';
export type { DiskImage, ImageFolder, ImageFormat, WritableFormat } from './image.js';
export { type OpenImageOptions, openImage } from './open-image.js';
export { commitOverlay } from './qcow2/commit-overlay.js';
export { encodeFixedFooter } from './vhd/footer.js';
export { type Download, openVmdkStream } from './vmdk/open-stream.js';
export { writeVmdkStream } from './vmdk/write-stream.js';
export {
  type CreateImageOptions,
  createImage,
  openImageWriter,
  type WriteImageOptions,
} from './write-image.js';
