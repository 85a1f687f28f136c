import { SystemPackage, OSMorpher } from '../core/index.js';
import { Shape } from '../core/options.js';

/** The options that every target has for Windows guests. Each `…_url` takes a path too. Nothing has a default. */
interface WindowsOptions {
    /** virtio-win, SUSE's VMDP or Oracle's VirtIO drivers: an ISO, a ZIP (which may hold an ISO) or a folder. */
    windows_virtio_iso_url?: string | undefined;
    /** The same, by the name that Oracle's platforms use. The first wins. */
    windows_virtio_zip_url?: string | undefined;
    /** The Xen PV drivers, in the same forms. */
    windows_pv_drivers_url?: string | undefined;
    /** cloudbase-init for 64-bit guests, as a ZIP or an MSI. */
    cloudbaseinit_x64_url?: string | undefined;
    /** The same for 32-bit guests. */
    cloudbaseinit_x86_url?: string | undefined;
    /** The authority that signed the download server's certificate, as PEM or a path. Default: the system's. */
    download_cacert?: string | undefined;
    /** Accepts any certificate for those downloads. Default `false`. */
    download_allow_untrusted?: boolean | undefined;
}
/** The fields of {@link WindowsOptions}, to spread into a provider's schema. */
declare const windowsShape: Shape<WindowsOptions>;

/** The programs that a Linux workbench needs to adapt Windows, with their packages. */
declare const windowsPrograms: Readonly<Record<string, SystemPackage>>;

/**
 * Makes a Windows guest boot on its new platform.
 *
 * @module @drover/morph-windows
 */

/**
 * Adapts Windows 7, Server 2008 R2 and later without booting them: offline on a Linux workbench that has ntfs-3g and
 * hivex, or with DISM on a Windows one.
 *
 * @param options A provider can pass all its options: others are ignored.
 * @param baseFolder What relative paths start from. Default: the current folder.
 */
declare function windowsMorpher(options?: WindowsOptions, baseFolder?: string): OSMorpher;

export { windowsMorpher, windowsPrograms, windowsShape };
export type { WindowsOptions };
