# %% [markdown]
# # Planning a study, and checking one person
#
# Suppose that only 20 people of the [pupil study](2-pupil.md) had been measured, as a pilot: ten
# who had just used cannabis, and ten who had not. **How many people should the main study have?**

# %% The pilot's band for the effect of use, which is too wide to show anything
import numpy as np

import scores_formula as sf

pupil = sf.datasets.load_pupil()
first = pupil.drop_duplicates("id").groupby("use").head(10)["id"]
roles = {"domain": "seconds", "id": "id"}
pilot = sf.fit_model("percent_change ~ use", pupil[pupil["id"].isin(first)], **roles)
band = pilot.band("use", seed=1)
band.plot(xlab="Seconds after the light", ylab="Users minus non-users (% points)")

# %% [markdown]
# The estimate reaches 9 points, but the band holds 0 throughout. So the pilot says little about the
# effect. It says more about the noise: how much people differ at each time, and how those
# differences run along a curve. A plan takes the noise from the pilot, so first look at it.

# %% The pilot's residuals, their distribution, the raw means and each person's influence
pilot.plot_checks()

# %% [markdown]
# One person, 003-100, is far below the rest and has by far the most influence. We keep them, since
# the main study will have such people too. The lines in the third panel are the mixed model's, and
# the band above rests on the raw means.
#
# ## The effect worth finding
#
# Do not plan for the pilot's own estimate, which holds the pilot's luck. Say what would matter.
# Here that is a difference that grows from 0 at 1.2 seconds to 6 points at 2.2, and then stays.
#
# `power` makes studies of each size from the pilot's own people, gives them that effect, and
# analyses each as you will. We keep this quick with 100 studies and 400 draws. For a grant, leave
# both at their defaults.


# %%
def effect(seconds):
    return np.interp(seconds, [1.2, 2.2], [0, 6])


plan = sf.simulate.power(
    pilot, "use", effect=effect, n=[40, 80, 160], studies=100, n_boot=400, seed=1, workers=1
)
print(plan)

# %% The power, the share of the true region that is found, and the band's width
plan.plot()

# %% [markdown]
# With 80 people, about four studies in five find the effect *somewhere*. But they place less than
# half of the stretch in which it exists. To say *when* there is an effect takes about twice as many
# people as to say *whether* there is one.
#
# The ± covers only the simulation. Another pilot of this size could well give a power that is 20
# points higher or lower, and small pilots [lean towards
# optimism](../docs/planning.md#how-far-to-trust-it).
#
# ## One person against the group
#
# A clinic asks another question: is *this* person's response unusual? A confidence band cannot say,
# since it is for a mean. A prediction band holds the whole curve of a new person. Here we compare
# 003-100 with everyone else in the full study.

# %% The 95% prediction band for a non-user, with one person's curve
person = pupil["id"] == "003-100"
reference = sf.fit_model("percent_change ~ use", pupil[~person], **roles)
limits = reference.prediction_band(at={"use": pupil.loc[person, "use"].iloc[0]})
result = limits.check(pupil[person])
print(result)
result.plot()

# %% [markdown]
# This pupil is already constricting when the others start, and stays small. That is a reason to
# look at the recording, and no diagnosis: we picked the person for standing out, and one in twenty
# people who are like the reference group will leave the band somewhere.
#
# ## Conclusion
#
# To detect a lasting difference of 6 points, the main study needs about 80 people in equal groups,
# for a power near 80%. With 160 it would find the effect almost surely, and over three quarters of
# its length. Since the pilot is small, we would plan for the larger number.

# %% tags=["check"]
assert round(band.estimate.max()) == 9 and (band.lower < 0).all() and (band.upper > 0).all()
table = plan.to_frame().set_index("n")
assert abs(table.loc[80, "power"] - 0.8) < 0.05 and table.loc[80, "found"] < 0.5
assert table.loc[160, "power"] > 0.97 and 0.75 < table.loc[160, "found"] < 0.8
assert pupil["id"].nunique() == 125 and limits.at["use"] == 0 and not result.inside
