import { isIP } from 'node:net';
import type { Vm } from '@drover/core';
import { normalizeMac } from '@drover/core/toolkit';
import type { GuestFacts } from './hypervisor.js';

/** Adds what the guest says of itself. */
export function withGuestFacts(vm: Vm, facts: GuestFacts | undefined): Vm {
  if (!facts) return vm;
  const { osId, osName, interfaces } = facts;
  const family = osId === 'mswindows' ? 'windows' : /bsd/.test(osId ?? 'bsd') ? vm.os.family : 'linux';
  const nics = vm.nics.map((nic) => {
    const found = interfaces.find(({ mac }) => nic.mac !== undefined && normalizeMac(mac) === nic.mac);
    if (!found) return nic;
    const addresses = found.addresses.filter(({ address }) => isIP(address) && !/^fe80:/i.test(address));
    return { ...nic, addresses, ...(/^[\w.-]{1,15}$/.test(found.name) && { guestName: found.name }) };
  });
  return { ...vm, os: { family, ...(osName && { name: osName.slice(0, 200) }) }, nics };
}

/** A guest that is off has no agent, so the last sync of a cutover goes by what it said before. */
export function withEarlierFacts(vm: Vm, earlier: Vm | undefined): Vm {
  const nics = vm.nics.map((nic) => {
    const before = earlier?.nics.find(({ mac }) => mac === nic.mac);
    return before?.guestName && !nic.guestName
      ? { ...nic, guestName: before.guestName, addresses: before.addresses }
      : nic;
  });
  return { ...vm, os: vm.os.name === undefined && earlier ? earlier.os : vm.os, nics };
}
