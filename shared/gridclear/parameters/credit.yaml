credit.method:
  about: How credit limits are set, unless a company is given its own method.
  source: AEMO's credit limit method, or Schedule 3.3 of the draft futures offset rule
  kind: choice
  choices: [outstandings_limit, credit_period]
  value: outstandings_limit
credit.outstandings_days:
  about: The days that the outstandings limit covers.
  source: AEMO's credit limit method
  kind: integer
  minimum: 1
  maximum: 120
  values: {1998-01-01: 35, 2026-12-11: 21}
credit.reaction_days:
  about: The days that the prudential margin covers.
  source: NER Schedule 3.3.1(b)(6)(iv)
  kind: integer
  minimum: 1
  maximum: 120
  value: 7
credit.period_days:
  about: The credit period of the credit_period method.
  source: NER Schedule 3.3.1(b)(6)
  kind: integer
  minimum: 1
  maximum: 120
  value: 42
credit.short_period_days:
  about: The credit period of a company that asks for a payment period of 14 days.
  source: NER Schedule 3.3.1(b)(6)(iii)
  kind: integer
  minimum: 1
  maximum: 120
  value: 28
credit.load_factor:
  about: The risk adjustment for load, unless a company is given its own.
  source: AEMO's credit limit method
  minimum: 0
  maximum: 10
  value: 1.05
credit.generation_factor:
  about: The risk adjustment for generation, unless a company is given its own.
  source: AEMO's credit limit method
  minimum: 0
  maximum: 10
  value: 0.95
credit.percentile:
  about: The percentile of the rolling mean price that a volatility factor is estimated at.
  source: gridclear
  assumed: true
  minimum: 50
  maximum: 100
  value: 98
credit.margin_offsets_for_all:
  about: Whether every company's reallocations are netted with its energy in the margin, and not only on opting in.
  source: AEMO's Markets Portal Help, by which the default is out
  kind: flag
  value: false
credit.parameters_year:
  about: The year of the shipped prices and volatility factors. A limit that uses them in another year has a warning.
  source: AEMO's parameters for 2025
  kind: integer
  value: 2025
credit.five_bands:
  about: Whether AEMO values energy in five daily bands. A limit on the two weights then has a warning.
  source: Credit Limit Procedures 10.1, at second hand
  assumed: true
  kind: flag
  values: {1998-01-01: false, 2026-12-11: true}
credit_support.cash_limit:
  about: The most cash that a NEM participant may lodge as credit support. At 0 any amount counts, with a warning.
  source: AEMO's notice of the rule on cash security. It is indexed, so set later years' figures
  minimum: 0
  values: {1998-01-01: 0, 2026-11-01: 20000000}
credit_support.warning_days:
  about: Business days of warning before a guarantee's last day.
  source: gridclear
  assumed: true
  kind: integer
  maximum: 250
  value: 10

call.assessment_time:
  about: When the daily assessment runs on each business day, in Sydney time, while auto_calls is on.
  source: AEMO's prudential timetable
  kind: time
  value: "11:30"
call.trading_to:
  about: Whether a call counts trading up to now, or up to the last midnight, as AEMO's daily run probably does.
  source: gridclear
  assumed: true
  kind: choice
  choices: [now, midnight]
  value: now
call.cutoff_time:
  about: A call notice given after this, in Sydney time, is deemed given on the next business day.
  source: NER 3.3.13(b) as drafted in 2009. In 2014 AEMO asked for an hour later
  assumed: true
  kind: time
  value: "12:00"
call.response_time:
  about: A call must be met before this, in Sydney time, on the business day after its notice.
  source: NER 3.3.13(a) as drafted in 2009
  assumed: true
  kind: time
  value: "11:00"
default.cure_time:
  about: A default must be cured by this, in Sydney time, on the business day after its notice.
  source: NER 3.15.21
  assumed: true
  kind: time
  value: "13:00"
deposit.interest_rate:
  about: The yearly rate that the security deposit fund earns, on 365 days, credited monthly. Set it to your fund's.
  source: NER 1.11(c)(1)
  assumed: true
  minimum: 0
  maximum: 1
  value: 0

# Summer is December to March, winter April to August, and shoulder September to November.
credit.price.NSW1.summer:
  <<: &price
    about: The average price P in $/MWh, for the region and season.
    source: AEMO's parameters for 2025, which stand for every year
    minimum: 0.01
    maximum: 1000000
  value: 72.94
credit.price.NSW1.winter: {<<: *price, value: 103.64}
credit.price.NSW1.shoulder: {<<: *price, value: 80.82}
credit.price.QLD1.summer: {<<: *price, value: 87.53}
credit.price.QLD1.winter: {<<: *price, value: 86.87}
credit.price.QLD1.shoulder: {<<: *price, value: 71.18}
credit.price.SA1.summer: {<<: *price, value: 64.94}
credit.price.SA1.winter: {<<: *price, value: 103.52}
credit.price.SA1.shoulder: {<<: *price, value: 53.99}
credit.price.TAS1.summer: {<<: *price, value: 64.49}
credit.price.TAS1.winter: {<<: *price, value: 74.92}
credit.price.TAS1.shoulder: {<<: *price, value: 55.34}
credit.price.VIC1.summer: {<<: *price, value: 51.63}
credit.price.VIC1.winter: {<<: *price, value: 86.76}
credit.price.VIC1.shoulder: {<<: *price, value: 47.04}

credit.vf_osl.NSW1.summer:
  <<: &vf_osl
    about: The volatility factor of the outstandings limit, for the region and season.
    source: AEMO's parameters for 2025, which stand for every year
    minimum: 0.01
    maximum: 1000
  value: 1.48
credit.vf_osl.NSW1.winter: {<<: *vf_osl, value: 1.54}
credit.vf_osl.NSW1.shoulder: {<<: *vf_osl, value: 1.57}
credit.vf_osl.QLD1.summer: {<<: *vf_osl, value: 1.51}
credit.vf_osl.QLD1.winter: {<<: *vf_osl, value: 1.53}
credit.vf_osl.QLD1.shoulder: {<<: *vf_osl, value: 1.61}
credit.vf_osl.SA1.summer: {<<: *vf_osl, value: 1.77}
credit.vf_osl.SA1.winter: {<<: *vf_osl, value: 1.64}
credit.vf_osl.SA1.shoulder: {<<: *vf_osl, value: 1.44}
credit.vf_osl.TAS1.summer: {<<: *vf_osl, value: 1.42}
credit.vf_osl.TAS1.winter: {<<: *vf_osl, value: 1.78}
credit.vf_osl.TAS1.shoulder: {<<: *vf_osl, value: 1.67}
credit.vf_osl.VIC1.summer: {<<: *vf_osl, value: 1.71}
credit.vf_osl.VIC1.winter: {<<: *vf_osl, value: 1.60}
credit.vf_osl.VIC1.shoulder: {<<: *vf_osl, value: 1.59}

credit.vf_pm.NSW1.summer:
  <<: &vf_pm
    about: The volatility factor of the prudential margin, for the region and season.
    source: AEMO's parameters for 2025, which stand for every year
    minimum: 0.01
    maximum: 1000
  value: 2.94
credit.vf_pm.NSW1.winter: {<<: *vf_pm, value: 2.74}
credit.vf_pm.NSW1.shoulder: {<<: *vf_pm, value: 2.19}
credit.vf_pm.QLD1.summer: {<<: *vf_pm, value: 2.86}
credit.vf_pm.QLD1.winter: {<<: *vf_pm, value: 2.44}
credit.vf_pm.QLD1.shoulder: {<<: *vf_pm, value: 2.28}
credit.vf_pm.SA1.summer: {<<: *vf_pm, value: 4.11}
credit.vf_pm.SA1.winter: {<<: *vf_pm, value: 2.88}
credit.vf_pm.SA1.shoulder: {<<: *vf_pm, value: 2.52}
credit.vf_pm.TAS1.summer: {<<: *vf_pm, value: 1.89}
credit.vf_pm.TAS1.winter: {<<: *vf_pm, value: 2.36}
credit.vf_pm.TAS1.shoulder: {<<: *vf_pm, value: 1.99}
credit.vf_pm.VIC1.summer: {<<: *vf_pm, value: 4.12}
credit.vf_pm.VIC1.winter: {<<: *vf_pm, value: 2.58}
credit.vf_pm.VIC1.shoulder: {<<: *vf_pm, value: 2.18}

credit.loss_factor.NSW1:
  <<: &loss_factor
    about: The loss factor across all participants in the region, for credit_period and the futures reduction.
    source: NER Schedule 3.3.1(b)(9) gives no figure
    assumed: true
    minimum: 0.01
    maximum: 10
  value: 1
credit.loss_factor.QLD1: {<<: *loss_factor, value: 1}
credit.loss_factor.SA1: {<<: *loss_factor, value: 1}
credit.loss_factor.TAS1: {<<: *loss_factor, value: 1}
credit.loss_factor.VIC1: {<<: *loss_factor, value: 1}

credit.demand_mw.NSW1:
  <<: &demand_mw
    about: The region's average demand, which sizes a point that is a share of it.
    source: The mean of AEMO's demand for April to July 2022, rounded
    assumed: true
    minimum: 0
    maximum: 1000000
  value: 8200
credit.demand_mw.QLD1: {<<: *demand_mw, value: 6000}
credit.demand_mw.SA1: {<<: *demand_mw, value: 1500}
credit.demand_mw.TAS1: {<<: *demand_mw, value: 1200}
credit.demand_mw.VIC1: {<<: *demand_mw, value: 5200}

# For the bands that begin at 00:00, 06:00, 10:00, 16:00 and 20:00, market time.
credit.band_price.NSW1.summer:
  <<: &band_price
    about: The average price of each of the five bands in $/MWh. With both sets of factors, it replaces the two weights.
    source: None is shipped. Give AEMO's figures for your year
    kind: numbers
    minimum: 0.01
    maximum: 1000000
  value: []
credit.band_price.NSW1.winter: {<<: *band_price, value: []}
credit.band_price.NSW1.shoulder: {<<: *band_price, value: []}
credit.band_price.QLD1.summer: {<<: *band_price, value: []}
credit.band_price.QLD1.winter: {<<: *band_price, value: []}
credit.band_price.QLD1.shoulder: {<<: *band_price, value: []}
credit.band_price.SA1.summer: {<<: *band_price, value: []}
credit.band_price.SA1.winter: {<<: *band_price, value: []}
credit.band_price.SA1.shoulder: {<<: *band_price, value: []}
credit.band_price.TAS1.summer: {<<: *band_price, value: []}
credit.band_price.TAS1.winter: {<<: *band_price, value: []}
credit.band_price.TAS1.shoulder: {<<: *band_price, value: []}
credit.band_price.VIC1.summer: {<<: *band_price, value: []}
credit.band_price.VIC1.winter: {<<: *band_price, value: []}
credit.band_price.VIC1.shoulder: {<<: *band_price, value: []}
credit.band_vf_osl.NSW1.summer:
  <<: &band_vf_osl
    about: Each band's volatility factor for the outstandings limit.
    source: None is shipped. Give AEMO's figures for your year
    kind: numbers
    minimum: 0.01
    maximum: 1000000
  value: []
credit.band_vf_osl.NSW1.winter: {<<: *band_vf_osl, value: []}
credit.band_vf_osl.NSW1.shoulder: {<<: *band_vf_osl, value: []}
credit.band_vf_osl.QLD1.summer: {<<: *band_vf_osl, value: []}
credit.band_vf_osl.QLD1.winter: {<<: *band_vf_osl, value: []}
credit.band_vf_osl.QLD1.shoulder: {<<: *band_vf_osl, value: []}
credit.band_vf_osl.SA1.summer: {<<: *band_vf_osl, value: []}
credit.band_vf_osl.SA1.winter: {<<: *band_vf_osl, value: []}
credit.band_vf_osl.SA1.shoulder: {<<: *band_vf_osl, value: []}
credit.band_vf_osl.TAS1.summer: {<<: *band_vf_osl, value: []}
credit.band_vf_osl.TAS1.winter: {<<: *band_vf_osl, value: []}
credit.band_vf_osl.TAS1.shoulder: {<<: *band_vf_osl, value: []}
credit.band_vf_osl.VIC1.summer: {<<: *band_vf_osl, value: []}
credit.band_vf_osl.VIC1.winter: {<<: *band_vf_osl, value: []}
credit.band_vf_osl.VIC1.shoulder: {<<: *band_vf_osl, value: []}
credit.band_vf_pm.NSW1.summer:
  <<: &band_vf_pm
    about: Each band's volatility factor for the prudential margin.
    source: None is shipped. Give AEMO's figures for your year
    kind: numbers
    minimum: 0.01
    maximum: 1000000
  value: []
credit.band_vf_pm.NSW1.winter: {<<: *band_vf_pm, value: []}
credit.band_vf_pm.NSW1.shoulder: {<<: *band_vf_pm, value: []}
credit.band_vf_pm.QLD1.summer: {<<: *band_vf_pm, value: []}
credit.band_vf_pm.QLD1.winter: {<<: *band_vf_pm, value: []}
credit.band_vf_pm.QLD1.shoulder: {<<: *band_vf_pm, value: []}
credit.band_vf_pm.SA1.summer: {<<: *band_vf_pm, value: []}
credit.band_vf_pm.SA1.winter: {<<: *band_vf_pm, value: []}
credit.band_vf_pm.SA1.shoulder: {<<: *band_vf_pm, value: []}
credit.band_vf_pm.TAS1.summer: {<<: *band_vf_pm, value: []}
credit.band_vf_pm.TAS1.winter: {<<: *band_vf_pm, value: []}
credit.band_vf_pm.TAS1.shoulder: {<<: *band_vf_pm, value: []}
credit.band_vf_pm.VIC1.summer: {<<: *band_vf_pm, value: []}
credit.band_vf_pm.VIC1.winter: {<<: *band_vf_pm, value: []}
credit.band_vf_pm.VIC1.shoulder: {<<: *band_vf_pm, value: []}
