import { type DroverEvent, sourcePower } from '@drover/core';

/** Follows which machines a cutover has shut down, and has neither powered on again nor replaced. */
export class SourcesOff {
  /** By the id of the journal's entry. */
  private readonly machines = new Map<string, string | undefined>();

  note(event: DroverEvent, machine: string | undefined): void {
    if (event.type === 'resource-track' && event.owner === sourcePower) this.machines.set(event.id, machine);
    if (event.type === 'resource-release') this.machines.delete(event.id);
    if (event.type === 'step-finish' && event.step === 'complete-cutover')
      for (const [id, name] of this.machines) if (name === machine) this.machines.delete(id);
  }

  warning(): string | undefined {
    const names = [...new Set(this.machines.values())].join(', ');
    return (
      names && `The source of ${names} may be off. Run the same command again, or "cleanup" in its place.`
    );
  }
}
