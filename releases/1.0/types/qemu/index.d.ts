import { ExportProvider, Maps, ImportProvider, Plugin } from '../core/index.js';
import { ShutdownOptions } from '../core/toolkit.js';
import { WindowsOptions } from '../morph-windows/index.js';
import { TransferOptions } from '../transport/index.js';

/** The machines to read, which are on this host. Give `qmp_socket` or `libvirt_uri`. */
interface QemuSourceConnection {
    /** A QMP socket of one running QEMU, which no other client keeps open. */
    qmp_socket?: string;
    /** With `qmp_socket`: the socket of the guest agent's channel, if there is one. */
    guest_agent_socket?: string;
    /** Such as `qemu:///system`. All its domains are machines. */
    libvirt_uri?: string;
}
/** How machines are read. */
interface QemuSourceOptions extends ShutdownOptions {
    /**
     * Where QEMU keeps the old content of whatever the guest overwrites during a sync. Its path may have 50 bytes.
     * Default `/var/tmp`.
     */
    scratch_folder?: string;
    /** Whether the guest's filesystems are frozen for each point in time. Default `auto`: if its agent answers. */
    quiesce?: 'auto' | 'required' | 'never';
}

/** The documents of {@link qemuSource}. */
interface QemuSourceConfig {
    connection: QemuSourceConnection;
    options?: QemuSourceOptions;
}
/**
 * Reads machines on this host while they run: one QEMU through QMP, or the domains of a libvirt.
 *
 * @throws `INVALID_INPUT` for a wrong document. Nothing is contacted until a method is called.
 */
declare function qemuSource(config: QemuSourceConfig): ExportProvider;

/** Where the machines go. */
interface QemuTargetConnection {
    /** The folder, which is created if need be. */
    path: string;
    /** Start machines through `virsh` on this local libvirt, such as `qemu:///system`. Default: run QEMU itself. */
    libvirt_uri?: string;
}
/**
 * How machines are made. In `network_map`, a destination is a libvirt network (default `default`),
 * `bridge:NAME` or `user`. In `storage_mappings`, it is a folder, which may be relative to the target's.
 */
interface QemuTargetOptions extends Maps, TransferOptions, WindowsOptions {
    /** Of deployed disks. Default `qcow2`, or `raw` with `morph_isolation: namespaces`. */
    disk_format?: 'qcow2' | 'raw';
    /** `scsi` is virtio-scsi. `sata` suits a plain copy that has no virtio drivers. Default `virtio`. */
    disk_bus?: 'virtio' | 'scsi' | 'sata';
    /** Default `virtio`. */
    nic_model?: 'virtio' | 'e1000e' | 'e1000';
    /** Whether morphing sets every NIC to DHCP. Default `false`: static addresses are kept. */
    set_dhcp?: boolean;
    /** Whether morphing adds the QEMU guest agent. Default `false`. */
    install_guest_agent?: boolean;
    /** Whether morphing gives Linux a console on the serial port. Default `false`. */
    serial_console?: boolean;
    /**
     * Where the guest's own programs run during morphing. Default `appliance`, a VM with no network, or
     * `worker` if there is a `worker_image`.
     * `namespaces` runs them as root on this host, which is faster and **only for guests that you trust**.
     */
    morph_isolation?: 'appliance' | 'worker' | 'namespaces';
    /**
     * Lets the appliance, and so the guest's programs, reach whatever this host reaches, its loopback included: for
     * Clevis, and to install packages before the first boot. Default `false`.
     */
    appliance_network?: boolean;
    /**
     * A raw or qcow2 cloud image with cloud-init and sshd, which is never changed. With it, disks are written through
     * a worker VM, as on a cloud. Default: they are written directly, which is faster.
     */
    worker_image?: string;
    /** Default `auto`: KVM where the processor supports it and this user may use it, and emulation elsewhere. */
    accelerator?: 'auto' | 'kvm' | 'tcg';
    /** Where the appliance is kept between runs. Default `drover` in the user's cache folder. */
    cache_folder?: string;
}

/** The documents of {@link qemuTarget}. */
interface QemuTargetConfig {
    connection: QemuTargetConnection;
    options?: QemuTargetOptions;
}
/**
 * Writes machines to a folder on this host, each as disk images with libvirt XML. A deployed machine's `details`
 * hold `folder`, `xmlPath`, and `disks` with the `path` and `format` of each.
 *
 * @throws `INVALID_INPUT` for a wrong document. Nothing is created until a method is called.
 */
declare function qemuTarget(config: QemuTargetConfig): ImportProvider;

/**
 * A running QEMU or a libvirt domain as a source, and a folder of QEMU/KVM machines as a target.
 *
 * @module @drover/qemu
 */

/** Lets tools load this provider by its package name. */
declare const plugin: Plugin;

export { plugin, qemuSource, qemuTarget };
export type { QemuSourceConfig, QemuSourceConnection, QemuSourceOptions, QemuTargetConfig, QemuTargetConnection, QemuTargetOptions };
