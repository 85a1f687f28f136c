import { DiskReader, CallOptions, DiskWriter } from '../core/index.js';

/** The formats that can be read. */
type ImageFormat = 'raw' | 'vmdk' | 'qcow2' | 'vhd' | 'vhdx' | 'vdi';
/** The formats that can be written. A `vhd` is a fixed one. */
type WritableFormat = 'raw' | 'qcow2' | 'vhd';
/** Where an image and the files that it refers to live: a real folder, an archive, a datastore. */
interface ImageFolder {
    /**
     * Opens the bytes of a file.
     *
     * @param name A path with `/` between its parts. It comes from an image, so it may point anywhere.
     * @throws `NOT_FOUND`, or `UNSAFE_REFERENCE` if the file is outside this folder.
     */
    open(name: string, options?: CallOptions): Promise<DiskReader>;
}
/** A disk image, read as its guest sees it. */
interface DiskImage extends DiskReader {
    readonly format: ImageFormat;
    /** Such as `streamOptimized` or `dynamic`. */
    readonly subformat?: string;
    /** The logical sector size. */
    readonly sectorBytes: number;
    /** The names in its folder of all the files that it is made of, itself first. */
    readonly files: readonly string[];
    /** Oddities that did not stop it from being read. */
    readonly warnings: readonly string[];
}

/** An {@link ImageFolder} on this host. */
interface LocalFolder extends ImageFolder {
    /** The real path of the file that `open` would read. It throws as `open` does. */
    locate(name: string): Promise<string>;
}
/** A folder that gives out only the regular files below it, whatever names or symbolic links say. */
declare function localFolder(path: string): LocalFolder;

/** Every {@link ImageFormat}. */
declare const imageFormats: readonly ["raw", "vmdk", "qcow2", "vhd", "vhdx", "vdi"];
/** The format that a file's name declares, if it does. `.img` declares none. */
declare function formatOfName(name: string): ImageFormat | undefined;

/** Options of {@link openImage}. */
interface OpenImageOptions extends CallOptions {
    /** Default: what the file's name says; raw for a block device, or if nothing suggests otherwise. */
    format?: ImageFormat | undefined;
    /** The folder that `path` is a name in, and that references may not leave. Default: the one that holds it. */
    folder?: ImageFolder;
}
/**
 * Opens a disk image or block device to read, with its extents and parents. The format is never chosen by
 * content, and no reference is followed out of the image's folder.
 *
 * @throws `NOT_FOUND`, `CORRUPT_DATA`, `UNSUPPORTED`, `UNSAFE_REFERENCE`, or `INVALID_INPUT` if the format has
 * to be stated. Damage deep inside is thrown by the read that meets it.
 */
declare function openImage(path: string, options?: OpenImageOptions): Promise<DiskImage>;

/**
 * Writes what a qcow2 overlay holds into its qcow2 backing file, and flushes that. The overlay is not changed
 * and reads the same throughout, so after a crash this is simply run again.
 *
 * @throws `INVALID_INPUT` unless the overlay has a backing file of its own size.
 */
declare function commitOverlay(path: string, options?: CallOptions): Promise<void>;

/** The 512 bytes that make a raw disk of `sizeBytes` a fixed VHD, when they are put after it. */
declare function encodeFixedFooter(sizeBytes: number): Buffer;

/** Starts a download from its first byte. Aborting the signal ends it. */
type Download = (options: Required<CallOptions>) => Promise<AsyncIterable<Buffer>>;

/**
 * Reads a stream-optimized VMDK that can only be had from its start, without storing it. Reads should ascend: one
 * that goes back by over 48 MiB of data starts the download again. It cannot tell holes in advance.
 *
 * @param name Names it in errors.
 * @throws `UNSUPPORTED`, `CORRUPT_DATA`, or a retryable `CONNECTION_FAILED` if it ends before its end marker.
 */
declare function openVmdkStream(name: string, download: Download, options?: CallOptions): Promise<DiskReader>;

/**
 * Packs a disk as a stream-optimized VMDK, in one pass and without storing it. Holes and zeroes are left out, and the
 * size is rounded up to whole sectors.
 *
 * @throws `UNSUPPORTED` once the packed data passes 2 TiB, which the format cannot address.
 */
declare function writeVmdkStream(reader: DiskReader, options?: CallOptions): AsyncGenerator<Buffer>;

/** Options of {@link openImageWriter}. */
interface WriteImageOptions extends CallOptions {
    format: WritableFormat;
}
/** Options of {@link createImage}. */
interface CreateImageOptions extends WriteImageOptions {
    /** At most 64 TiB. For `qcow2` and `vhd` it is rounded up to whole sectors of 512 bytes. */
    sizeBytes: number;
    /** For `qcow2`: the name of a qcow2 in the same folder, which shows through wherever nothing is written. */
    backingFile?: string;
}
/**
 * Opens an existing image or block device to write, and keeps its content. Nothing else may have it open.
 *
 * @throws `NOT_FOUND`, `CORRUPT_DATA`, or `UNSUPPORTED` for a variant that {@link createImage} does not make.
 */
declare function openImageWriter(path: string, options: WriteImageOptions): Promise<DiskWriter>;
/**
 * Durably creates a sparse image that only its owner can read, and opens it to write. It reads as zero, or as
 * its backing file.
 *
 * @throws `ALREADY_EXISTS` rather than overwrite, `INVALID_INPUT`, or `NO_SPACE`.
 */
declare function createImage(path: string, options: CreateImageOptions): Promise<DiskWriter>;

export { commitOverlay, createImage, encodeFixedFooter, formatOfName, imageFormats, localFolder, openImage, openImageWriter, openVmdkStream, writeVmdkStream };
export type { CreateImageOptions, DiskImage, Download, ImageFolder, ImageFormat, LocalFolder, OpenImageOptions, WritableFormat, WriteImageOptions };
