import type { TargetVm } from '../model/vm.js';
import type { Findings } from './findings.js';

/** Gives a MAC address in lower case with colons, or `undefined` if `text` is empty, all zero or not one. */
export function normalizeMac(text: string | undefined): string | undefined {
  const digits = text?.replace(/[\s:.-]/g, '').toLowerCase() ?? '';
  if (!/^[0-9a-f]{12}$/.test(digits) || /^0+$/.test(digits)) return undefined;
  return digits.replace(/..(?!$)/g, '$&:');
}

/** A machine that is on the target already. */
export interface MacHolder {
  name: string;
  /** In any spelling. */
  macs: (string | undefined)[];
  /** Whether it is the source itself, or was made from it. */
  isSameMachine: boolean;
}

/** Notes each MAC of `vm` that is in use. The machine's own copy is no obstacle. `fix` is a sentence. */
export function checkMacs(vm: TargetVm, holders: MacHolder[], fix: string, findings: Findings): void {
  for (const { mac } of vm.nics)
    for (const { name, isSameMachine } of holders.filter(({ macs }) =>
      macs.map(normalizeMac).includes(mac),
    )) {
      if (isSameMachine)
        findings.add(
          'warning',
          'mac-in-use',
          `${name} is this machine too, and has ${mac}. Run only one of them on a network.`,
        );
      else findings.add('error', 'mac-in-use', `${name} has the MAC ${mac} already. ${fix}`);
    }
}
