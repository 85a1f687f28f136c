import type { Hypervisor } from './hypervisor.js';
import { libvirtHypervisor } from './libvirt/libvirt-hypervisor.js';
import type { QemuSourceConnection } from './options.js';
import { qmpHypervisor } from './qmp/qmp-hypervisor.js';

/** @param connection With absolute paths. */
export function hypervisorAt({
  libvirt_uri,
  qmp_socket = '',
  guest_agent_socket,
}: QemuSourceConnection): Hypervisor {
  return libvirt_uri ? libvirtHypervisor(libvirt_uri) : qmpHypervisor(qmp_socket, guest_agent_socket);
}
