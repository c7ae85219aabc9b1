import type { JSX } from 'preact'
import { CONTACT_CHANNELS, WEEKDAYS } from '../../../../domains/preferences/profile.js'
import { Icon } from '../parts/icon.js'
import { Card, Field, Ticks } from '../parts/layout.js'
import { Party } from '../parts/party.js'
import { INTENT_WORDS, type RuleDraft, TYPE_WORDS } from './rule-draft.js'

type RuleFormProps = {
  rule: RuleDraft
  index: number
  isLast: boolean
  set(rule: RuleDraft): void
  /** Without a place, the rule is removed. */
  move(to?: number): void
}

const asOptions = (words: readonly string[]): [string, string][] => words.map((word) => [word, word])
const ticked = (list: string): string[] => list.split(', ').filter(Boolean)
const workingHours = (): RuleDraft['hours'] => ({
  days: 'mon, tue, wed, thu, fri',
  from: '09:00',
  to: '17:00',
  timezone: Intl.DateTimeFormat().resolvedOptions().timeZone,
})

export function RuleForm({ rule, index, isLast, set, move }: RuleFormProps): JSX.Element {
  const { hours, policy, sender } = rule
  const limits = [
    policy === 'allow' && [rule.rate, rule.total_rate, rule.channels, hours && 'hours'],
    rule.sender_type && 'types',
  ]
  type Key = Exclude<keyof RuleDraft, 'key' | 'hours'>
  const text = (key: Key) => ({ value: rule[key], set: (value: string) => set({ ...rule, [key]: value }) })
  const list = (key: Key) => ({ value: ticked(rule[key]), set: (all: string[]) => text(key).set(all.join(', ')) })
  const setHours = (change: object): void => set({ ...rule, hours: hours && { ...hours, ...change } })
  const name = `rule ${index + 1}`
  const tools = (
    <div class="actions quiet">
      <button type="button" aria-label={`Move ${name} up`} disabled={index === 0} onClick={() => move(index - 1)}>
        <Icon name="up" />
      </button>
      <button type="button" aria-label={`Move ${name} down`} disabled={isLast} onClick={() => move(index + 1)}>
        <Icon name="down" />
      </button>
      <button type="button" aria-label={`Remove ${name}`} onClick={() => move()}>
        Remove
      </button>
    </div>
  )
  return (
    <Card title={`Rule ${index + 1}`} aside={tools}>
      <div class="inline">
        <Field label="Decision" options={{ allow: 'Allow', block: 'Block' }} {...text('policy')} />
        <Field label="Sender" hint="Anyone, or a name or address" {...text('sender')} />
      </div>
      {/^did:chi:agent:[0-9a-f]{64}$/.test(sender) && (
        <small>
          That is <Party id={sender} />
        </small>
      )}
      <Ticks
        legend="Only for these (with none ticked, for all)"
        options={Object.entries(INTENT_WORDS)}
        {...list('intent')}
      />
      <details>
        <summary>Limits: {limits.flat().filter(Boolean).join(', ') || 'none'}</summary>
        <div class="stack">
          {policy === 'allow' && (
            <>
              <div class="inline">
                <Field label="From each sender" hint="such as 5/day" {...text('rate')} />
                <Field label="From all together" hint="such as 20/day" {...text('total_rate')} />
              </div>
              <Ticks legend="Only by these channels" options={asOptions(CONTACT_CHANNELS)} {...list('channels')} />
              <Ticks
                legend="Hours"
                options={[['on', 'Only at certain times']]}
                value={hours ? ['on'] : []}
                set={([on]) => set({ ...rule, hours: on ? workingHours() : undefined })}
              />
              {hours && (
                <>
                  <Ticks
                    legend="Days"
                    options={asOptions(WEEKDAYS)}
                    value={ticked(hours.days)}
                    set={(days) => setHours({ days: days.join(', ') })}
                  />
                  <div class="inline">
                    <Field label="From" value={hours.from} set={(from) => setHours({ from })} />
                    <Field label="To" value={hours.to} set={(to) => setHours({ to })} />
                    <Field label="Time zone" value={hours.timezone} set={(timezone) => setHours({ timezone })} />
                  </div>
                </>
              )}
            </>
          )}
          <Ticks legend="Only senders of these types" options={Object.entries(TYPE_WORDS)} {...list('sender_type')} />
        </div>
      </details>
    </Card>
  )
}
