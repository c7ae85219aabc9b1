import type { ComponentChildren, JSX } from 'preact'
import { Icon } from './icon.js'

type Children = { children?: ComponentChildren }
type HeadingProps = Children & {
  title: ComponentChildren
  back?: [label: string, href: string]
  aside?: ComponentChildren
}

export function Heading({ title, back, aside, children }: HeadingProps): JSX.Element {
  return (
    <div class="heading">
      {back && (
        <a class="back" href={back[1]}>
          <Icon name="back" /> {back[0]}
        </a>
      )}
      <div class="spread">
        <h1>{title}</h1>
        {aside}
      </div>
      {children && <p>{children}</p>}
    </div>
  )
}

export function Card({ title, aside, children }: Omit<HeadingProps, 'back'>): JSX.Element {
  return (
    <section class="card">
      <div class="spread">
        <h2>{title}</h2>
        {aside}
      </div>
      {children}
    </section>
  )
}

/** A fact with nothing to say is left out. */
export function Facts({ of }: { of: Record<string, ComponentChildren> }): JSX.Element {
  return (
    <dl class="facts">
      {Object.entries(of).map(
        ([name, value]) =>
          (value || value === 0) && (
            <div key={name}>
              <dt>{name}</dt>
              <dd>{value}</dd>
            </div>
          ),
      )}
    </dl>
  )
}

export function Form({
  onSubmit,
  children,
  inline,
}: Children & { onSubmit(): unknown; inline?: boolean }): JSX.Element {
  function submit(event: Event): void {
    event.preventDefault()
    onSubmit()
  }
  return (
    <form class={inline ? 'inline' : 'stack'} onSubmit={submit}>
      {children}
    </form>
  )
}

type FieldProps = {
  label: string
  value: string
  set(value: string): void
  hint?: string
  type?: 'text' | 'time'
  rows?: number
  required?: boolean
  /** Each value, with its words. */
  options?: Record<string, string>
}

export function Field({ label, set, hint, options, rows, type, ...rest }: FieldProps): JSX.Element {
  const props = { ...rest, onInput: (event: Event) => set((event.currentTarget as HTMLInputElement).value) }
  return (
    // biome-ignore lint/a11y/noLabelWithoutControl: each branch is a control
    <label class="field">
      <span>{label}</span>
      {options ? (
        <select {...props}>
          {Object.entries(options).map(([value, words]) => (
            <option key={value} value={value}>
              {words}
            </option>
          ))}
        </select>
      ) : rows ? (
        <textarea {...props} rows={rows} placeholder={hint} />
      ) : (
        <input {...props} type={(type ?? 'text') as 'text'} placeholder={hint} autocapitalize="off" />
      )}
    </label>
  )
}

type TicksProps = {
  legend: string
  options: [string, ComponentChildren][]
  value: string[]
  set(value: string[]): void
}

export function Ticks({ legend, options, value, set }: TicksProps): JSX.Element {
  return (
    <fieldset class="ticks">
      <legend>{legend}</legend>
      {options.map(([key, words]) => (
        <label key={key}>
          <input
            type="checkbox"
            checked={value.includes(key)}
            onChange={() => set(value.includes(key) ? value.filter((one) => one !== key) : [...value, key])}
          />
          {words}
        </label>
      ))}
    </fieldset>
  )
}

type FiltersProps<Key> = { label: string; options: [Key, ComponentChildren][]; value: Key; set(value: Key): void }

export function Filters<Key extends string>({ label, options, value, set }: FiltersProps<Key>): JSX.Element {
  return (
    <fieldset class="filters" aria-label={label}>
      {options.map(([key, words]) => (
        <button key={key} type="button" aria-pressed={key === value} onClick={() => set(key)}>
          {words}
        </button>
      ))}
    </fieldset>
  )
}

export function FilePicker({ label, take }: { label: string; take(file: File): void }): JSX.Element {
  function onChange({ currentTarget: input }: { currentTarget: HTMLInputElement }): void {
    if (input.files?.[0]) take(input.files[0])
    input.value = ''
  }
  return (
    <label class="button">
      {label}
      <input class="unseen" type="file" onChange={onChange} />
    </label>
  )
}
