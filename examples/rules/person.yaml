# yaml-language-server: $schema=../../schemas/rules.schema.json
router: https://router.example.com
attesters:
  - "0xf39Fd6e51aad88F6F4ce6aB8827279cffFb92266"
rules:
  # The first rule that matches decides.
  - intent: collect
    policy: block
  - sender_type: autonomous_agent
    intent: [inform, result]
    policy: allow
    channels: [inbox, email]
    rate: 5/day
    total_rate: 50/day
  - sender_type: human_operator
    policy: allow
    hours: { days: mon-fri, from: 9am, to: "17:30", timezone: Europe/Berlin }
