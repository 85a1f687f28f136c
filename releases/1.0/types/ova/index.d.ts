import { ExportProvider, Plugin } from '../core/index.js';
import { ImageFormat } from '../formats/index.js';

/** Where the files are. */
interface OvaConnection {
    /** An OVA, OVF, VMX, disk image or block device, or a folder of such files. */
    path: string;
}
/** How to read the files. */
interface OvaSourceOptions {
    /** The id of one of the descriptor's deployment options. Default: the descriptor's own default. */
    deployment_option?: string;
    /** Whether a sync verifies the manifest, where there is one. Default `true`. */
    verify_manifest?: boolean;
    /** The format of bare images whose names do not say it, such as `.img`. */
    disk_format?: ImageFormat;
    /** Replaces the machine's CPU count. A bare image has 2. */
    cpu_count?: number;
    /** Replaces the machine's memory. A bare image has 2,048 MiB. */
    memory_mib?: number;
    /** Replaces the machine's firmware. */
    firmware?: 'bios' | 'uefi';
    /** Where an xz archive is unpacked; nothing else needs room. Default: the system's temporary folder. */
    scratch_folder?: string;
}

/** The documents of {@link ovaSource}. */
interface OvaSourceConfig {
    connection: OvaConnection;
    options?: OvaSourceOptions;
}
/**
 * Reads machines from OVA, OVF and VMX files and from bare disk images, in place. It never writes to them.
 *
 * @throws `INVALID_INPUT` for a wrong document. The files are not looked at until a method is called.
 */
declare function ovaSource(config: OvaSourceConfig): ExportProvider;

/**
 * OVA, OVF, VMX and disk image files as a source.
 *
 * @module @drover/ova
 */

/** Lets tools load this provider by its package name. */
declare const plugin: Plugin;

export { ovaSource, plugin };
export type { OvaConnection, OvaSourceConfig, OvaSourceOptions };
